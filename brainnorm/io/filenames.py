"""File names for subjects, whatever their ids."""

import hashlib
import re
import unicodedata
from urllib.parse import quote

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)", re.IGNORECASE)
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


def folded(name: str) -> str:
    """The same for two names that Windows or macOS takes for one file."""
    return unicodedata.normalize("NFC", name).casefold()
