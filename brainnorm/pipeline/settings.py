"""Which studies to run, and the settings of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from brainnorm import studies
from brainnorm.agsn import Settings as AgsnSettings
from brainnorm.batch.keywords import changed, names_of
from brainnorm.cranium import Settings as CraniumSettings
from brainnorm.normalization import Settings as NormalizeSettings
from brainnorm.problems import InputError
from brainnorm.template import Settings as TemplateSettings

STUDIES = tuple(study.name for study in studies.STUDIES if study.in_run == "by default")
_CHOICES = studies.of_run()


@dataclass(frozen=True)
class Settings:
    """Say which studies `run` does, and with what settings.

    Parameters
    ----------
    studies : tuple of str
        They are run in a fixed order, however they are listed.
    cranium, normalize, agsn, template : Settings
        Of the study of that name.
    further : mapping of str to Any
        The settings of any other study, by its name.

    Examples
    --------
    >>> brainnorm.pipeline.Settings(("cranium", "label"))
    """

    studies: tuple[str, ...] = STUDIES
    cranium: CraniumSettings = field(default_factory=CraniumSettings)
    normalize: NormalizeSettings = field(default_factory=NormalizeSettings)
    agsn: AgsnSettings = field(default_factory=AgsnSettings)
    template: TemplateSettings = field(default_factory=TemplateSettings)
    further: Mapping[str, Any] = field(default_factory=dict)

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
        if (own := getattr(self, study, self.further.get(study))) is not None:
            return own
        kind = studies.settings_class(study)
        return kind() if kind else None

    @staticmethod
    def _keywords() -> list[str]:
        """The fields of its studies' settings, which `run` takes as keywords too."""
        kinds = filter(None, map(studies.settings_class, _CHOICES))
        return list(dict.fromkeys(name for kind in kinds for name in names_of(kind)))

    def _with_keywords(self, keywords: Mapping[str, Any]) -> "Settings":
        """Each goes to every study that has it, but one of `normalize` not to `template` too."""
        changes: dict[str, dict[str, Any]] = {}
        for name, value in keywords.items():
            owners = [s for s in _CHOICES if self.of(s) and name in names_of(type(self.of(s)))]
            if name == "method":
                raise InputError("Several studies have a `method`. Give it in that one's Settings.")
            if "normalize" in owners and "normalize" in self.studies:
                owners = [study for study in owners if study != "template"]
            if not (running := [study for study in owners if study in self.studies]):
                raise InputError(f"`{name}` is for `{owners[0]}`, which is not among the studies.")
            for study in running:
                changes.setdefault(study, {})[name] = value
        own = {s: changed(type(self.of(s)), self.of(s), fields) for s, fields in changes.items()}
        named = {study: own.pop(study) for study in own.keys() & vars(self).keys()}
        further = {study: kept for study, kept in self.further.items() if study not in named}
        return replace(self, further=further | own, **named)
