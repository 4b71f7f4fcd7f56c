"""Every tuning constant of `fit`.

The method was developed on the generated and the public models of docs/fit.md. "Chosen by trial" means that a value
worked there, and has no derivation.

Resuming a search runs it again on its stored points. So a change to a value that steers one instance's search needs a
new `Fit.version`.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Start(NamedTuple):
    """The factors of a first guess. They are the same for every kind of constraint."""

    weight: float  # as a multiple of its scale
    hot: float  # as a share of the weight, since violating a constraint by 1 costs half the weight
    margin: float = 0.0  # of the loose constraints
    # The price of the tight constraints, as a multiple of their dual values. A tight constraint's term is exact at
    # λ = 0, but a relaxation that is nearly integer knows better.
    tight_price: float = 0.0


class ShortTry(NamedTuple):
    """The size of a point in the opening."""

    sweeps: int
    reads: int


@dataclass(frozen=True)
class UsualTrend:
    """What is expected of a factor's slope against the logarithm of the number of variables."""

    slope: float
    deviation: float  # how far from that a family's own slope may well lie


@dataclass(frozen=True)
class Tuning:
    """The constants of the method, stage by stage. Each has its reason above it."""

    # --- The relaxation (relaxation.py)

    # The steps of Frank and Wolfe's method. The last of them moves x by only a twentieth of the way.
    relaxation_steps: int = 40
    # The slack by which each constraint may be missed. Without any, a dual value can be arbitrarily large.
    relaxation_tolerance: float = 1e-3
    # With more terms in its constraints, a linear programme can take minutes.
    most_relaxation_terms: int = 2_000_000

    # --- An instance's scales (scales.py)

    # Below this share of the mean gradient, a gain is what the interior-point method leaves of a zero.
    negligible_gain: float = 1e-4
    # This share of a typical variable is added to each constraint, so that one with no chosen variable has a strength.
    strength_padding: float = 0.01
    # As a share of the energy, this stands in for a capacity's dual value where the relaxation finds none. Chosen by
    # trial.
    least_dual_value: float = 0.1
    # A capacity's weight scale is this many times the change of its dual value for each chosen term. That holds the
    # reads, and is still soft where the terms are many. Chosen by trial.
    capacity_stiffness: float = 4
    # A constraint with fractions is taken to be missed by at least its smallest coefficient divided by this. A guess.
    fractional_miss_divisor: float = 10
    # The least miss costs half the weight. So at this many times the largest gain of a flip, it costs twice that gain.
    safe_weight_factor: float = 4
    # A QUBO with more slack bits is not worth trying: they would be most of the work.
    most_slack_bits: int = 20_000

    # --- Judging a point (scorer.py, measurement.py)

    # Only this share of ε counts, since the best objective found may fall short of f*. Chosen by trial.
    epsilon_share: float = 0.9
    # The window of success is at least this share of the energy, because ε or the best objective may be 0.
    least_window: float = 1e-3
    # Repairing a read is put at so many flips for each unit of missing slack: one variable out, and one in.
    flips_per_missing_slack: float = 2
    # A smaller success rate is mostly noise in 64 reads. So the window is widened until this share is within it.
    enough_success: float = 0.15
    # From this success rate on, one read is enough, and TTε falls no further.
    certain_success: float = 0.99
    # Starting a read costs so many sweeps, to fill its fields, and so many flips whatever its size. Both are estimates.
    set_up_sweeps: float = 3
    set_up_flips: float = 600
    # The steepness of the soft step at the edge of success, and the height of the tail beyond it. Chosen by trial.
    soft_step_power: int = 8
    soft_tail_height: float = 0.1
    # The bonus of a read that equals the best objective, and the rate at which it decays with distance. Chosen by
    # trial.
    closeness_bonus: float = 0.3
    closeness_decay: float = 2
    # Once the window is widened by more than the first number, even its edge is far off. A nearly feasible read is then
    # worth the second, as a share of a feasible one. Chosen by trial.
    far_widening: float = 1.5
    infeasible_worth: float = 0.2
    # Settings without any success are ranked with the window widened by this. Chosen by trial.
    failure_widening: float = 2.0
    # A ranking takes this number ÷ √reads off each merit, for the luck that a few reads may have had. Chosen by trial.
    luck: float = 2
    # When a generation's reads are pooled, each candidate gets this on top of its share. So poor candidates count a
    # little: they show which constraints give way first. Chosen by trial.
    least_pooling_share: float = 0.1

    # --- Spending a budget of sweeps (history.py, method.py)

    # A generation gets fewer reads if it would take more than this share of the budget. Chosen by trial.
    generation_budget_share: float = 0.06
    # But it gets at least so many, which fill the kernel's narrowest vector.
    fewest_reads: int = 8
    # The search ends when the budget no longer pays for this share of those reads. Chosen by trial.
    last_reads_share: float = 0.5
    # Reads are short enough for the budget to hold so many: in the scan, and in the later stages. Chosen by trial.
    scan_reads_per_budget: int = 1000
    later_reads_per_budget: int = 500
    # Still, a read of the scan or of the probe has this many sweeps: one at each end of the schedule.
    fewest_start_sweeps: int = 2

    # --- Starts (starts.py). The likeliest come first, as found by trial on generated models of twelve families.

    # For a model with loose constraints. A capacity wants a soft weight, and about half a coefficient to spare.
    loose_starts: tuple[Start, ...] = (
        Start(weight=0.35, hot=0.3, margin=0.6),
        Start(weight=1 / 16, hot=0.5, margin=1.0, tight_price=1.0),
        Start(weight=1 / 8, hot=0.3, tight_price=1.0),
        Start(weight=1.4, hot=0.3, margin=0.5),
        Start(weight=1 / 32, hot=0.5, tight_price=1.0),
        Start(weight=1 / 8, hot=0.5, margin=0.5, tight_price=1.0),
        Start(weight=0.5, hot=0.5),
        Start(weight=2.0, hot=0.15),
        Start(weight=1 / 32, hot=0.15, margin=0.5),
        Start(weight=0.7, hot=0.5, margin=1.0),
        Start(weight=4.0, hot=0.3, margin=0.5),
        Start(weight=0.5, hot=0.15, margin=0.25, tight_price=1.0),
    )
    # For a model with only equalities and tight constraints. These must outweigh a variable's gain.
    tight_starts: tuple[Start, ...] = (
        Start(weight=1.4, hot=0.4),
        Start(weight=2.0, hot=0.25),
        Start(weight=0.8, hot=0.4),
        Start(weight=1 / 8, hot=0.5, tight_price=1.0),
        Start(weight=0.4, hot=0.3),
        Start(weight=1 / 32, hot=0.5, tight_price=1.0),
        Start(weight=4.0, hot=0.15),
        Start(weight=0.5, hot=0.5, tight_price=1.0),
    )
    # A start's `hot` is so many times its `cold`, because reads freeze within a decade.
    start_cooling_ratio: float = 10

    # --- Stage 1: the opening

    # Each round costs about four times the last, so that little is lost on any.
    opening_rounds: tuple[ShortTry, ...] = (
        ShortTry(sweeps=6, reads=4),
        ShortTry(sweeps=12, reads=8),
        ShortTry(sweeps=32, reads=8),
    )
    # Each round tries so many of the likeliest starts. Chosen by trial.
    opening_starts: int = 4
    # A search of fewer points has no opening, whose 12 points would be more than a quarter of it.
    fewest_points_for_opening: int = 48

    # --- Stage 2: the scan

    # The sweeps, if they are free: enough for most models to show a slope, and to find good solutions.
    scan_sweeps: int = 250
    # A scan takes at most the search's points divided by the first number, so that a small search is not all scan. The
    # first scan still tries the second number of starts, to have a choice.
    scan_points_divisor: int = 4
    fewest_scan_starts: int = 2
    # It measures so many starts at a time, each on a point's reads divided by the second number. Chosen by trial.
    scan_generation_size: int = 4
    scan_reads_divisor: int = 4

    # --- Stage 3: the probe. All were chosen by trial.

    # The sweeps, if they are free.
    probe_sweeps: int = 1000
    # The probe takes at most the search's points divided by this.
    probe_points_divisor: int = 20
    # A hinge pulls on one side only, so it can be far stiffer than a QUBO's penalty.
    hinge_starts: tuple[Start, ...] = (
        Start(weight=2, hot=0.2),
        Start(weight=8, hot=0.1),
        Start(weight=0.5, hot=0.2),
        Start(weight=32, hot=0.05),
    )

    # --- Stages 4 and 5: the evolution (method.py, evolution.py)

    # The shares of the search at which the rule's own evolution ends, the second scan comes, and the evolution ends.
    # The last leaves one generation of 150 points for the confirmation. The others were chosen by trial.
    rule_stage_end: float = 0.3
    second_scan_start: float = 0.42
    evolution_end: float = 0.96
    # Three mirrored pairs are the fewest that can tell several directions apart.
    generation_size: int = 6
    # This share of the centre's last random step is tried again in the next generation. Chosen by trial.
    momentum: float = 0.3
    # Merit is a logarithm, and 64 reads give it to about this. Smaller differences hardly move the centre.
    merit_noise: float = 0.07
    # This share of the merits' standard deviation is added to that noise, so that the best two or three count.
    selection_softness: float = 0.3
    # Over the search, the random steps shrink by this share of their first size. Chosen by trial.
    step_narrowing: float = 0.6
    # An evolution ends early when most reads succeed, and so many generations have gained less than so much merit,
    # which is a tenth of TTε. Chosen by trial.
    stall_success: float = 0.5
    stall_generations: int = 6
    stall_gain: float = 0.1

    # --- The moves of a rule (moves.py). A `deviation` is a move's random part, and a `drift` its expected distance.

    # These are logarithms. The good region of temperatures and of weights is a factor of two or three wide.
    temperature_deviation: float = 0.5
    weight_deviation: float = 0.35
    # A margin moves by this share of the standard deviation of the reads' slack: it is felt, but does not swamp them.
    margin_deviation_share: float = 0.3
    # But it moves by at least this much, which on its own tips few close calls.
    least_margin_deviation: float = 1 / 16
    # The deviations of `spread`, of a tight kind's price, of another kind's price, and of trading price for margin.
    # Chosen by trial.
    spread_deviation: float = 0.2
    tight_price_deviation: float = 0.15
    price_deviation: float = 0.05
    price_trade_deviation: float = 0.25

    # --- The steps of the augmented Lagrangian method (moves.py)

    # The step λ ← λ − μ⟨r⟩ of the equalities is taken by half, since most variables are in two constraints. Its
    # deviation was chosen by trial, as were all the other values of this group.
    equality_drift: float = 0.5
    equality_deviation: float = 0.35
    # The same step for the loose inequalities.
    inequality_drift: float = 0.2
    inequality_deviation: float = 0.3
    # The share of the way by which each slack target moves toward the best solution's slack.
    target_drift: float = 0.2
    target_deviation: float = 0.25
    # Moving weight to the violated constraints. The drift is for a generation without any feasible read.
    reweighting_drift: float = 0.5
    reweighting_deviation: float = 0.3
    # Under `per: kind`, a kind's weight drifts up by the first number, times the amount by which the share of reads
    # that violate it exceeds the second.
    kind_weight_drift: float = 0.4
    kind_weight_violated_share: float = 0.5
    # Likewise a loose kind's margin, which drifts down again below that share.
    kind_margin_drift: float = 0.7
    kind_margin_violated_share: float = 0.2

    # --- The moves of the sweeps (moves.py). Drifts and deviations are logarithms.

    # While enough reads succeed, the sweeps drift down by the first number. They drift further by the second, times the
    # amount by which the success rate exceeds the third, so that they about halve near certainty. Chosen by trial.
    shortening_drift: float = 0.15
    extra_shortening_drift: float = 1.4
    extra_shortening_success: float = 0.5
    sweeps_deviation: float = 0.4
    # With fewer successes than one in 50, a generation may have had its few by luck. Then the sweeps drift up, by an
    # amount that was chosen by trial.
    rare_success: float = 0.02
    lengthening_drift: float = 0.5
    # A read grows to at most so many sweeps and so many flips, which keeps a fit without a success to about a minute.
    most_sweeps: int = 16_000
    most_flips: int = 2_000_000
    # But a read of any size may grow to this many sweeps, which is the built-in annealer's default.
    always_allowed_sweeps: int = 1000

    # --- The second scan. All were chosen by trial.

    # It is left out if more than this share of the search is already spent.
    latest_second_scan: float = 0.6
    # The plain penalty is tried at so many weights, from its scale up to a safe one, or to at least so many times the
    # scale. Its `hot` is a share of the weight.
    penalty_weight_count: int = 4
    least_top_penalty_weight: float = 8.0
    penalty_hot: float = 0.3
    # With slack bits, `hot` is at least the default schedule's divided by this. Flipping the largest bit costs half of
    # that default, so it then flips once in e² tries.
    slack_bit_hot_divisor: float = 4
    # If no read is feasible, equalities and tight constraints outweigh all else. The loose ones get each of these
    # shares of that weight, and only push toward the margin.
    feasibility_starts: tuple[Start, ...] = (
        Start(weight=500, hot=0.05, margin=1),
        Start(weight=500, hot=0.05, margin=4),
    )
    feasibility_loose_shares: tuple[float, ...] = (1 / 16, 1 / 256)
    # The scan aims at up to so many solutions, which are within ε divided by the second number of the best.
    aimed_solutions: int = 6
    aimed_epsilon_divisor: float = 3
    # With the dual values that suit its solution, an aimed start needs hardly any weight.
    soft_aimed_starts: tuple[Start, ...] = (
        Start(weight=1 / 64, hot=0.4),
        Start(weight=1 / 16, hot=0.4),
        Start(weight=1 / 4, hot=0.4),
    )
    # With the relaxation's dual values, it bears stiffer weights.
    stiff_aimed_starts: tuple[Start, ...] = (
        Start(weight=0.5, hot=0.15, margin=0.1),
        Start(weight=0.5, hot=0.5, margin=0.1),
        Start(weight=2, hot=0.15, margin=0.1),
        Start(weight=2, hot=0.5, margin=0.1),
        Start(weight=8, hot=0.15, margin=0.1),
        Start(weight=8, hot=0.5, margin=0.1),
    )

    # --- With `calls`: the rehearsal, and the search on the user's sampler (rehearsal.py)

    # A rehearsal has at least the default reads of a fit. For a sampler without sweeps, it has the default sweeps.
    rehearsal_reads: int = 64
    rehearsal_sweeps: int = 1000
    # The user's sampler gets at most the search's points divided by this. Chosen by trial, as was the rest of this
    # group.
    sampler_points_divisor: int = 2
    # While less than this share of its reads is feasible, the constraints are stiffened, at most so many times.
    seldom_feasible: float = 0.3
    most_stiffenings: int = 4
    # These are logarithms. One stiffening gives a third more weight to all constraints, and in all twice the weight to
    # the one that is violated most.
    stiffening_of_all: float = 0.3
    stiffening_of_violated: float = 0.4
    # The factors of the pattern search's first steps, and the factor on a step that has failed in both directions.
    first_chain_strength_factor: float = 2
    first_weights_factor: float = 1.4
    step_shortening: float = 0.5

    # --- Combining the rules of several instances (combining.py)

    # Each fit gives the mean of so many of its best rules, which is less of an accident than its very best.
    leading_rule_count: int = 6
    # From so many values on, a mean leaves out the least and the largest. At least two then remain.
    fewest_values_to_trim: int = 4
    # The family's sweeps are this quantile of the instances'. A read that is too long costs its whole excess, but one
    # that is too short only has to be repeated. Chosen by trial.
    sweeps_quantile: float = 0.2
    # A larger instance has more objective within ε, so it can afford a wider margin. All were chosen by trial.
    usual_mu_trend: UsualTrend = UsualTrend(slope=0, deviation=0.15)
    usual_margin_trend: UsualTrend = UsualTrend(slope=0.15, deviation=0.1)
    usual_temperature_trend: UsualTrend = UsualTrend(slope=0, deviation=0.15)
    usual_sweeps_trend: UsualTrend = UsualTrend(slope=0.25, deviation=0.3)
    # The variance about a trend is taken to be at least this, so that a few points that happen to lie on a line do not
    # decide it. Chosen by trial.
    least_trend_variance: float = 0.05

    # --- The search for a family's rule (family.py)

    # One round chooses a start, one confirms the result, and the evolution has those between. Chosen by trial.
    family_rounds: int = 24
    # One instance in so many is held out. Chosen by trial.
    held_out_divisor: int = 4
    # Every instance should have this share of the median success rate, up to `enough_success`. Chosen by trial.
    left_behind_share: float = 0.25
    # At this charge, no success in 64 reads on one instance costs as much as three times the TTε on all.
    left_behind_charge: float = 0.5

    # --- A family whose capacities vary (capacities.py). All were chosen by trial, on generated quadratic knapsacks
    # with capacities from 1% to 95% of the total weight.

    # Capacities vary if one instance fills more than so many times as large a share of them as another.
    varied_fill_ratio: float = 2
    # This is the constant margin that a capacity of a few terms can afford.
    varied_margin: float = 1 / 16
    # Shorter reads are little more than a greedy pass. They are faster on the instances at hand, but fail on others.
    varied_fewest_sweeps: int = 12
    # A higher success rate takes colder reads, which all end in one state. On another instance that state may be poor.
    varied_sufficient_success: float = 0.8
    # As multiples of the energy. A small capacity has a large weight, so its reads freeze at a higher temperature.
    varied_least_hot: float = 1.0
    varied_least_cold: float = 0.01
    # The fit of one instance ends near the softest weight that holds it, but a family needs one that holds them all. So
    # the weight is tried at these multiples. The last number is the multiple to take if none can be measured.
    varied_weight_factors: tuple[float, ...] = (1, 1.4, 2, 2.8, 4, 5.6)
    varied_likeliest_weight_factor: float = 2

    # --- Around the search (_api/fit, features.py)

    # The result is measured on so many times a point's reads: 512 give p to within 0.04.
    fresh_reads_factor: int = 8
    # Those reads take at most `calls` divided by this, or else one call. Chosen by trial.
    fresh_calls_divisor: int = 3
    # Where the fit chooses its read length, dimod's own weight is tried at each of these. Chosen by trial.
    baseline_sweeps: tuple[int, ...] = (1, 4, 16, 64, 256, 1024)
    # The time for proving f*. Most proofs that come at all come by then, and a fit takes about as long.
    proof_seconds: float = 2.0
    # The shares of `seconds` by which the optima are found and the search is over. The rest is for fresh reads. Chosen
    # by trial.
    optima_time_share: float = 0.3
    search_time_share: float = 0.85
    # A solution counts as memorised if it makes up this share of the successes. Chosen by trial.
    memorised_share: float = 0.9
    # A model is unlike the fitted ones if a feature lies outside their range by more than this factor. A permutation
    # that is twice as long has four times the variables.
    unlike_factor: float = 4


TUNING = Tuning()
