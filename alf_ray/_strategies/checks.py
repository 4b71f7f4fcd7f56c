"""Checks of a setting that a user's own code has made."""

from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._limits import MAX_READ_VALUES
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._strategies.space import OPTION_PREFIX
from alf_ray._strategies.strategy import StudyContext


def check_setting(setting: Any, study: StudyContext, preamble: str) -> None:
    """Raise InputError unless the user's value is a setting that this study can measure."""
    if not isinstance(setting, Setting):
        raise InputError(f"{preamble} {setting!r:.60}, which is not an alf_ray.Setting")
    try:
        _check_suits_model(setting, study)
        _check_suits_sampler(setting, study)
    except InputError as error:
        raise InputError(f"{preamble} a setting that cannot be used: {error}") from None


def _check_suits_model(setting: Setting, study: StudyContext) -> None:
    constraint_count = len(study.problem.constraints)
    for name, weights in [("mu", setting.mu), ("lambda_", setting.lambda_)]:
        size = np.size(weights)
        if size not in (1, constraint_count):
            raise InputError(f"{name} has {size:,} values, but the model has {constraint_count:,} constraints")
    if setting.hot and setting.cold and setting.hot < setting.cold:
        raise InputError("hot is below cold")
    if setting.reads and setting.reads * study.encoding.size > MAX_READ_VALUES:
        raise InputError(f"{setting.reads:,} reads of this model are over the limit")


def _check_suits_sampler(setting: Setting, study: StudyContext) -> None:
    if setting.slack:
        study.sampler.check(encode(study.problem, setting.slack))

    schedule_keys = set()
    if setting.sweeps and setting.sweeps != study.sweeps:
        schedule_keys.add("sweeps")
    if setting.hot:
        schedule_keys.add("hot")
    if setting.cold:
        schedule_keys.add("cold")
    option_keys = {OPTION_PREFIX + name for name in setting.options}
    study.sampler.check_varied((schedule_keys - study.tunable) | option_keys)
