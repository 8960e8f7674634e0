"""Whether a PLY or STL file runs to its end. VTK crashes on a cut PLY, and reads half an STL."""

import re

_PLY_BYTES = {"char": 1, "short": 2, "int": 4, "float": 4, "double": 8}


def is_whole_stl(content: bytes) -> bool:
    if content.lstrip()[:5].lower() == b"solid" and b"\0" not in content[:1000]:
        return b"endsolid" in content[-1000:].lower()
    return len(content) >= 84 + 50 * int.from_bytes(content[80:84], "little")


def is_whole_ply(content: bytes) -> bool:
    if not (end := re.search(rb"end_header[ \r]*\n", content)):
        return False
    form, *elements = re.split(r"\nelement\s+", content[: end.start()].decode("latin-1"))
    counts = [int(element.split()[1]) for element in elements]
    # For each property, the bytes of a list's length or 0, and the bytes of a value.
    layouts = [
        [
            (_ply_bytes(length) if length else 0, _ply_bytes(value))
            for length, value in re.findall(r"\nproperty\s+(?:list\s+(\w+)\s+)?(\w+)", element)
        ]
        for element in elements
    ]
    if "format ascii" in form:
        lines = [line for line in content[end.end() :].splitlines() if line.strip()]
        if len(lines) < sum(counts):
            return False
        last, is_list = lines[-1].split(), layouts[-1][0][0]
        return len(last) >= (1 + int(last[0]) if is_list else len(layouts[-1]))
    at = end.end()
    for count, layout in zip(counts, layouts, strict=True):
        if not any(length for length, _ in layout):
            at += count * sum(value for _, value in layout)
            continue
        for _ in range(count):
            if at >= len(content):
                return False
            for length, value in layout:
                held = content[at : at + length] if length else b"\1"
                at += length + value * int.from_bytes(held, "big" if "_big_" in form else "little")
    return at <= len(content)


def _ply_bytes(kind: str) -> int:
    bits = re.search(r"\d+", kind)
    return int(bits[0]) // 8 if bits else _PLY_BYTES[kind.removeprefix("u")]
