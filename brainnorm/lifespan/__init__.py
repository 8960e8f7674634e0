"""Tissue priors matched to age and sex, from regression splines at every voxel."""

from brainnorm.lifespan.model import Model
from brainnorm.lifespan.model_file import read_model
from brainnorm.lifespan.priors import Priors, generate
from brainnorm.lifespan.result import Result
from brainnorm.lifespan.settings import Settings
from brainnorm.lifespan.study import fit

__all__ = ["Model", "Priors", "Result", "Settings", "fit", "generate", "read_model"]
