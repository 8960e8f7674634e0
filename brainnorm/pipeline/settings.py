"""Which studies to run, and the settings of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from brainnorm import studies
from brainnorm.agsn import Settings as AgsnSettings
from brainnorm.cranium import Settings as CraniumSettings
from brainnorm.normalization import Settings as NormalizeSettings
from brainnorm.problems import InputError
from brainnorm.template import Settings as TemplateSettings

STUDIES = tuple(study.name for study in studies.STUDIES if study.in_run == "by default")
_CHOICES = studies.of_run()


@dataclass(frozen=True)
class Settings:
    """`studies` are run in a fixed order, however they are listed."""

    studies: tuple[str, ...] = STUDIES
    cranium: CraniumSettings = field(default_factory=CraniumSettings)
    normalize: NormalizeSettings = field(default_factory=NormalizeSettings)
    agsn: AgsnSettings = field(default_factory=AgsnSettings)
    template: TemplateSettings = field(default_factory=TemplateSettings)
    further: Mapping[str, Any] = field(default_factory=dict)
    """The settings of any other study, by its name."""

    def __post_init__(self) -> None:
        given = self.studies.split(",") if isinstance(self.studies, str) else self.studies
        names = [name.strip().lower() for name in given if name.strip()]
        choices = f"Choose from {', '.join(_CHOICES)}."
        if unknown := [name for name in (*names, *self.further) if name not in _CHOICES]:
            raise InputError(f"'{unknown[0]}' is not one of the studies. {choices}")
        if not names:
            raise InputError(f"No study is listed. {choices}")
        for name in self.further.keys() & vars(self).keys():
            object.__setattr__(self, name, self.further[name])
        object.__setattr__(self, "studies", tuple(name for name in _CHOICES if name in names))

    def of(self, study: str) -> Any:
        """That study's settings, or None if it has none."""
        return getattr(self, study, self.further.get(study))
