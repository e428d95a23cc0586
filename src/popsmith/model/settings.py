"""The settings of a run, and the limits on input. Each class is also a section of the project file."""

from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

Method = Literal["auto", "assemble", "reweight", "recombine", "gargiulo", "huynh", "ipu", "pritchard"]
METHODS: tuple[str, ...] = get_args(Method)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class IpuSettings(Section):
    draws: int = Field(default=100, ge=1)
    tolerance: float = Field(default=1e-7, ge=0)
    max_passes: int = Field(default=1000, ge=1)


class PritchardSettings(Section):
    multizone: bool = True
    draws: Literal["random", "systematic"] = "random"
    max_passes: int = Field(default=100, ge=1)


class GargiuloSettings(Section):
    form: Literal[2010, 2013] = 2013
    trials: int = Field(default=1000, ge=1)
    repeats: int = Field(default=100, ge=1)
    derive: bool = False


class HuynhSettings(Section):
    trace: bool = False


class RecombineSettings(Section):
    copied: list[str] = []


class Settings(Section):
    method: Method = "auto"
    seed: int = Field(default=0, ge=0)
    effort: float = Field(default=1.0, ge=0.01, le=1000)
    weights_only: bool = False
    keep_weights: bool = False
    recombine: RecombineSettings = Field(default_factory=RecombineSettings)
    ipu: IpuSettings = Field(default_factory=IpuSettings)
    pritchard: PritchardSettings = Field(default_factory=PritchardSettings)
    gargiulo: GargiuloSettings = Field(default_factory=GargiuloSettings)
    huynh: HuynhSettings = Field(default_factory=HuynhSettings)


class Limits(Section):
    file_bytes: int = Field(default=2_000_000_000, ge=1)
    unpacked_bytes: int = Field(default=2_000_000_000, ge=1)
    cells: int = Field(default=300_000_000, ge=1)
    combinations: int = Field(default=5_000_000, ge=1)
    expression_depth: int = Field(default=50, ge=1, le=200)
    persons: int = Field(default=2_000_000_000, ge=1)
    persons_per_zone: int = Field(default=50_000_000, ge=1, le=1_000_000_000)
