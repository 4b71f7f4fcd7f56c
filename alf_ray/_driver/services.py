"""What the parts of one run share."""

from collections.abc import Sequence

from alf_ray._analysis.results import Results
from alf_ray._driver.forecast import Forecast
from alf_ray._driver.placement import Placement
from alf_ray._driver.progress import ProgressReporter
from alf_ray._driver.scheduler import Scheduler
from alf_ray._driver.usage import Usage
from alf_ray._ray.pool import Pool
from alf_ray._ray.streaming import Parcel
from alf_ray._samplers.point import Request, Study
from alf_ray._strategies.custom.strategy import Custom
from alf_ray._worker.shared import Delivery, common_parcel, functions_parcel, problem_parcel


class Services:
    """The scheduler, the estimates and the accounts of a run, and the parcels of its tasks."""

    def __init__(
        self,
        results: Results,
        searches: dict[Study, int],
        pool: Pool,
        workers: int | None,
        reporter: ProgressReporter,
        usage: Usage,
    ) -> None:
        """`searches` has the studies to be searched, each with the number of points that it has."""
        self.results = results
        self.store = results.store
        self.reporter = reporter
        self.usage = usage
        self.scheduler = Scheduler(self.store, pool, workers, self._note_point)
        self.placement = Placement(self.store, searches)
        self.forecast = Forecast(self.store, searches, self.placement.point_seconds)
        self._common_parcel = common_parcel(self.store.manifest, results.scope)
        self._problem_parcels: dict[str, Parcel] = {}  # by instance
        self._function_parcels: dict[str, Parcel] = {}  # by label

    def parcels_for(self, instances: Sequence[str], label: str | None = None) -> list[Parcel]:
        """Return a task's parcels: the experiment, these problems, and this strategy's functions if they travel."""
        parcels = [self._common_parcel, *map(self.problem_parcel, instances)]
        strategy = self.store.settings.strategies[label] if label else None
        if label and isinstance(strategy, Custom) and strategy.runs_on_workers():
            if label not in self._function_parcels:
                self._function_parcels[label] = functions_parcel(strategy)
            parcels.append(self._function_parcels[label])
        return parcels

    def problem_parcel(self, instance: str) -> Parcel:
        if instance not in self._problem_parcels:
            self._problem_parcels[instance] = problem_parcel(self.store.encoded_problem(instance))
        return self._problem_parcels[instance]

    def receive(self, instance: str, delivery: Delivery) -> None:
        """Store the records that a task has sent, and account for their time."""
        if delivery.lines:
            self.store.log.file.append(delivery.lines)
        self.placement.note_timing(instance, delivery.sweeps, delivery.annealing_seconds)
        self.usage.note_work(delivery.annealing_seconds)

    def _note_point(self, request: Request, annealing_seconds: float) -> None:
        self.usage.note_work(annealing_seconds)
        if not request.fresh:
            self.forecast.note_points(request.study, int(request.is_new_point), annealing_seconds)
