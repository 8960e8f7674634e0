"""File names for subjects, whatever their ids."""

import hashlib
import re
from urllib.parse import quote

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_LONGEST = 120


def file_name_for(subject: str) -> str:
    """The id, percent-encoded where it could leave its folder or upset a file system."""
    name = re.sub(r"[^\w\-+. ]", lambda found: quote(found[0], safe=""), subject)
    if name.startswith((".", " ")) or _WINDOWS_DEVICE.match(name):
        name = f"%{ord(name[0]):02X}{name[1:]}"
    if len(name.encode()) > _LONGEST:
        start = name.encode()[: _LONGEST - 17].decode(errors="ignore")
        name = f"{start}-{hashlib.sha256(subject.encode()).hexdigest()[:16]}"
    return name
