"""The tags by which alf-ray recognises its MLflow experiments and runs. They are stored, so none may change.

A run's key says what the run stands for: a strategy, a study or a point. Its stamp is a hash of what it holds. MLflow
cannot change a param or drop a metric, so a run whose stamp is out of date is deleted and written anew. Extras are
what can be added to a run afterwards. They have a stamp of their own.
"""

import hashlib

from alf_ray._samplers.point import Request, Study

# On an experiment.
FOLDER_ID = "alf_ray.sweep"  # the id in the manifest of its output folder

# On a run.
KEY = "alf_ray.key"  # A run without it is the user's.
LEVEL = "level"  # "strategy", "study" or "point"
PARENT = "mlflow.parentRunId"  # on a point: the id of its study's run
STAMP = "alf_ray.stamp"
EXTRAS_STAMP = "alf_ray.extras"
TARGET_STAMP = "alf_ray.target"  # on a study: a hash of the f* and ε that its first live figures were scored against
TRAJECTORY = "alf_ray.trajectory"  # on a trial's last point, once that has the metrics of the whole trial
INSTANCE = "alf_ray.instance"  # on a study: a hash of the instance's name, which a filter can hold whatever the name is


def hash_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def hash_values(*values: object) -> str:
    """Return a hash of the values' `repr`. For a dataclass, that includes the names of the class and of its fields."""
    return hash_text(repr(values))


def strategy_key(label: str) -> str:
    return hash_values(label)


def study_key(study: Study) -> str:
    return hash_values(study.instance, study.strategy, study.repeat)


def point_key(request: Request) -> str:
    study = request.study
    return hash_values(study.instance, study.strategy, study.repeat, request.trial_name, request.step)
