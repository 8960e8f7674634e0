"""Which studies to run, and the settings of each."""

from dataclasses import dataclass, field

from brainnorm.agsn import Settings as AgsnSettings
from brainnorm.cranium import Settings as CraniumSettings
from brainnorm.normalization import Settings as NormalizeSettings
from brainnorm.problems import InputError
from brainnorm.template import Settings as TemplateSettings

STUDIES = ("cranium", "segment", "label", "normalize", "agsn", "template")


@dataclass(frozen=True)
class Settings:
    """`studies` are run in the order of STUDIES, however they are listed."""

    studies: tuple[str, ...] = STUDIES
    cranium: CraniumSettings = field(default_factory=CraniumSettings)
    normalize: NormalizeSettings = field(default_factory=NormalizeSettings)
    agsn: AgsnSettings = field(default_factory=AgsnSettings)
    template: TemplateSettings = field(default_factory=TemplateSettings)

    def __post_init__(self) -> None:
        given = self.studies.split(",") if isinstance(self.studies, str) else self.studies
        names = [name.strip().lower() for name in given if name.strip()]
        choices = f"Choose from {', '.join(STUDIES)}."
        if unknown := [name for name in names if name not in STUDIES]:
            raise InputError(f"'{unknown[0]}' is not one of the studies. {choices}")
        if not names:
            raise InputError(f"No study is listed. {choices}")
        object.__setattr__(self, "studies", tuple(name for name in STUDIES if name in names))
