"""The statistical constants behind the noise, the verdict and the findings.

All are our own choices, unless a source is named. Each part names the benchmark that measures it.
Limits on work and numerical tolerances stay beside their code.
"""

# The errors' process: benchmarks/dependence.py and noise.py.
EVIDENCE_OF_DEPENDENCE = 5.0  # the likelihood-ratio statistic below which the usual process is kept
UNUSED_PROCESS = 0.03  # a process is dropped if no entity has so much probability of following it
LOCAL_TO_UNITY, LARGEST_ROOT = 0.1, 0.9995  # a unit root is 1 - c / T, and this at most
CRISIS = 9.0  # the squared gap in volatility, in typical ones, that halves its shrinkage
LEAST_VOLATILITY = 0.02  # of the mean, so that no one period decides the fit
# The t statistic that shows seasons, and how near the largest peak a shorter cycle's must be.
CLEAR_SEASON, NEAR_SEASON = 4.0, 0.6
VARIANCE_PRIOR_DF = (1.0, 1000.0)  # from hardly any pooling of variances to nearly complete pooling
LEAST_WHITE_RATIO = 0.2  # of White's variance to the classical one, to keep it positive
# A GLM's residuals this far below their expected squares are of outcomes predicted (almost)
# perfectly. They trace Firth's penalty, and say nothing of the errors' dependence.
LEAST_DISPERSION = 0.3

# Levels, trends and the bound on the noise: benchmarks/noise.py.
IN_STEP = 0.9  # the share of an entity's changes in a function of time that the others' explain
# Errors that fade by a factor of e in T / 9 periods, or halve in one, are noise in full.
FADES_WITHIN, HIGHEST_FREQUENCY = 9.0, 0.7
DRIFT_CUT, DRIFT_AUTOCORRELATION = 1.5, 0.25  # beyond both, a level's meaning is worth a remark
# The most that the median error may be of the estimates' scatter, among at least so many entities.
LARGEST_ERROR_RATIO, FEWEST_FOR_SCATTER = 1.05, 10
LEVEL_ERROR, ERROR_BY_PERIODS = 0.12, 2.5  # all variances may be off by this, and by so much over T

# The models of the population: benchmarks/heterogeneity.py and grouping.py.
DF_RANGE = (4.0, 200.0)
# The mean and sd of the prior on 1 / df. Scatter makes up much of the variance, and is lighter.
HEAVY_TAILS, LIGHT_TAILS = (0.125, 0.04), (0.03, 0.06)
SCALE_RANGE, SCALE_PRIOR_DF = (0.7, 1.2), 100.0  # a larger scale would hide a continuum
# What a group's share costs, in units of log N. Schwarz's value is 1. For one partition, half of it
# found many more close or small groups, for a few more false ones. Blocks keep 1, since each risks
# a false split of its own, and so do grouped time effects, whose T coefficients outweigh it.
SHARE_PENALTY, ONE_PARTITION_SHARE_PENALTY = 1.0, 0.5
LOOSE_GROUPS_PENALTY = 3.0  # in log N. Without it, two close groups often pass for one loose one
# Loose groups closer than this, in standard deviations of their scatter, have no clear gap between
# them: two equal ones have a density of at least 0.27 of the peaks' there.
GAP = 4.0
STRONG, VERY_STRONG = 6.0, 10.0  # differences in BIC, as Kass and Raftery name them
INDEPENDENT_ROWS = 0.15  # the autocorrelation up to which a likelihood of the rows is used
DAMPED_ROWS = 80  # with more in each entity, a GLM's estimates are damped by a few percent
SMALLEST_GROUP = 3  # by chance alone, one or two entities may be predicted perfectly
# Akaike's level: leaving a covariate out of the shares costs bias, and taking one in costs little.
COVARIATE_LEVEL, MOST_COVARIATES = 0.16, 3
WILD = 5.0  # the multiple of the typical error beyond which an entity counts less in the mean
# A spread matters if it is this share of a mean that is so many errors from zero, so that some
# entities have half of it; or else if it moves the outcome by this share of the errors' size.
SHARE_OF_THE_MEAN, CLEAR_MEAN, SHARE_OF_THE_ERRORS = 0.25, 3.0, 0.15

# Groups, or one hump of any shape: benchmarks/gaps.py.
FINEST_DETAIL = 0.02  # the least noise, as a share of the range of the values
# In deviance: for each parameter beyond those of two exact groups, and for each log of the range
# over FREE_PLACES times a peak's sd.
PRICE_OF_A_PARAMETER, FREE_PLACES = 1.0, 8.0
PRICE_OF_A_DIRECTION = 2.5  # for each dimension but one in which a line was searched for
MOST_OUTLIERS = 0.1  # the share of the entities that may belong to no group
ENTITIES_FOR_A_DIMENSION = 8
OVERSTATED_NOISE, PRICE_OF_LESS_NOISE = 0.5, 10.0  # a factor on the variances, and its deviance
PRICE_OF_A_HUMP = 5.25  # in log N, where a bell costs 2.5 and three groups 4.5
CLEAR_DIRECTION = 1.2  # of the largest eigenvalue that the noise of paths would give
TOO_MANY_PATHS = 8  # so many exact groups of paths are taken for the parts of loose ones
FOLLOW_THE_GAP = 0.8  # the share of each side's entities whose group must lie on that side

# Errors of small groups: benchmarks/small_groups.py.
FEW_CLUSTERS = 10  # with fewer entities behind a coefficient, the usual test rejects too often
TOLERABLE_BIAS = 0.75  # the share of the true variance below which a sandwich is scaled up

# The tests: benchmarks/dependence.py.
LEVEL = 0.05  # at which a test is said to reject
STRICT_LEVEL = 0.01  # for a test that is made unasked, in every fit
LEVEL_IF_SHORT = 1e-4  # in its place, where a short panel's test must assume independent entities
# The share of the homogeneity test's level that goes to the estimates: usually, and beside a term
# whose differences look like persistence.
USUAL_SHARE, LARGE_SHARE = 0.02, 0.5
SHARED_SIGNS = 12  # periods. With fewer, signs shared by all entities have too few patterns
ONE_NEIGHBOUR, TWO_NEIGHBOURS = 4, 30  # the periods from which so many are left out on each side
LARGEST_EIGENVALUE = 3.0  # over the mean: about the most that independent entities give
BLOCKS_BY_ROOT = 1.2  # the split test's blocks: long ones are nearer independent, few cost power
LARGEST_SUM = 3.0  # of its median block's: two standard deviations of a normal

# What is worth a finding: rules of thumb, which change no number.
MISASSIGNED = 0.2  # the share of the entities expected in a wrong group
FEW_ENTITIES = 6  # below it, no two groups can both have three members
STABLE = 0.8  # the share of the runs that keep the number of groups, or of the entities their group
BY_CHANCE = 0.65  # of the entities keep their side under groups that have nothing to do with it
COARSE_ENOUGH = 0.85  # of what finer groups explain. Two of three even ones explain 0.75
LASTING = 0.25  # of the early groups' differences. If the late ones are surely less, they object
LEAST_GAIN = 0.002  # a smaller fall in the loss is no better prediction
ENOUGH_COVERAGE = 0.9  # of the refit's 95% intervals
UNDERSTATED_ERRORS = (1.25, 1.5)  # on average, and at worst: intervals then cover 88% and 81%
EXPLAINED_BY_FACTORS = 0.04  # of the residuals' variance, beyond what chance gives
FEWEST_FOR_SHARED_SHOCKS = 10  # entities and periods. With fewer, neither remedy works
NEAR_RANDOM_WALK = 0.9  # an autocorrelation
WEAK = 10.0  # Staiger and Stock's first-stage F
OVERDISPERSED = 1.25  # the Poisson's own errors are then a tenth too small

# Designs that mislead: benchmarks/designs.py.
ADOPT_FOR_GOOD = 0.85  # of the entities in which a treatment moves. The rest may switch back
FOLLOW_THE_COHORTS = 0.3  # the share of the groups' variation that the dates of adoption explain
COPY = 1e-4  # a column is made of a series' lags if they leave less than this share of it
# Periods. Judson and Owen (1999) find Nickell's bias sizeable up to the first.
SHORT_PANEL, ENOUGH_FOR_JACKKNIFE = 30, 20
