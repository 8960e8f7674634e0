"""Combo boxes and node selectors."""

from collections.abc import Iterable, Mapping
from typing import Any

import qt


def show_node(box: Any, node: Any) -> None:
    """Leave a selector alone if it shows this node: setting it would close its open list."""
    if box.currentNode() is not node:
        box.currentNodeID = node.GetID() if node else ""


def offer(box: Any, choices: Mapping[Any, str] | Iterable[str]) -> None:
    """Give a combo box these values with their titles, and leave it alone if it has them."""
    titles = dict(choices) if isinstance(choices, Mapping) else dict(enumerate(choices))
    if [(box.itemData(n), box.itemText(n)) for n in range(box.count)] != list(titles.items()):
        # A long title must not widen the panel.
        box.sizeAdjustPolicy = qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        box.minimumContentsLength = 10
        box.clear()
        for value, title in titles.items():
            box.addItem(title, value)


def show_choice(box: Any, value: Any) -> None:
    """Choose the item of this value, if there is one."""
    if value in (values := [box.itemData(n) for n in range(box.count)]):
        box.currentIndex = values.index(value)
