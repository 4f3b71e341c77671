"""The constants of AutoPropagate, with their reasons. One set serves all graphs."""

# Runs. More folds hide fewer labels from each run, and cost a column a class each.
FEWEST_FOLDS, MOST_FOLDS = 5, 20
COLUMN_BUDGET = 200
ENTRY_BUDGET = 1 << 26  # Nodes times runs times classes: 256 MB a kind of evidence.
LEAST_BYTES = 64  # For each node and class, in a single run.
ENOUGH_HELD_OUT = 4000  # More would hardly change the few weights that are fitted.
HELD_OUT_ENTRIES = 40_000  # With many classes a node tells more, so down to half do.

# The long walk reaches across a sparse graph with a handful of labels.
LONG_WALK, DAMPING = 20, 0.95
SHORT_WALK = 3  # Where labels are many, the long walk blurs them.
CAUTION = 0.05  # Of the mean mass. Where less arrives, the class frequencies prevail.
FLOOR = 0.02  # Of a uniform share. No class is ruled out because no walk met it.

# Shared neighbours. A ridge is in units of a node's similarity to itself.
RARITY = 0.25  # A neighbour counts as degree ** -RARITY: sharing a hub says little.
SELF_WEIGHT = 2.0  # As its own neighbour, a node also resembles those it links to.
SELF_POWER = 0.35  # Under the cosine's 1/2, so that a hub has more of a say.
SHARED_RIDGE, DIRECTED_RIDGE, WEAK_RIDGE = 0.7, 1.0, 1.5
EIGENVALUE_CAP = 8.0  # Stronger patterns would drown the others once they are squared.
# Evidence is noisy, so rough solves and eigenvectors classify as well as exact ones.
SOLVE_TOLERANCE, SOLVE_STEPS, WEAK_STEPS = 0.02, 25, 12
RANK, EIGEN_TOLERANCE, EIGEN_STEPS = 32, 0.05, 6

# Roles: a Gaussian kernel, on points whose mean squared distance is 2.
LANDMARKS, ROLE_SHARPNESS, ROLE_RIDGE = 256, 0.75, 0.5

# Features. Past these counts, columns that are mostly 0 are words, and rare ones go.
FEW_COLUMNS, MOST_WORDS = 32, 50_000
NEARLY_ALL = 0.95  # Beside words, a fuller column is a number, such as a year.
OUTLIER = 5.0  # In median deviations. Further out, a number grows as its logarithm.
WILD = 5.0  # On that scale, a value further out is more likely a fault.
LEAST_RANK, MOST_RANK, BASIS_STEPS = 128, 256, 2  # More directions add mostly noise.
VARIANCE_POWER = 0.25  # Leading directions are the likelier to tell classes apart.
LEVELLING = 0.1  # Of the mean squared length. Longer rows keep only their direction.
FAR_RESTART, FAR_STEPS, NEAR_RESTART, NEAR_STEPS = 0.1, 10, 0.2, 5  # Both as in APPNP.
FEATURE_LANDMARKS, FEATURE_SHARPNESS = 1024, 0.5
FEATURE_RIDGES = tuple(10 ** (step / 2) for step in range(-4, 6))
ABOUT_AS_GOOD = 0.5  # Over the root of the label count: less than the error's noise.
PROJECTION_RIDGE = 0.003  # Of the total variance. Fainter directions are left out.
LEAST_VARIANCE = 0.2  # Of the mean, so that no neighbour is believed without limit.

# Later rounds read the predictions of the round before. A fourth adds nothing.
LATER_ROUNDS = 3
PATTERN_RIDGE = 0.25  # For each column and class. Few labels could not choose one.
DEGREE_SIZE = 2.0  # Degrees are exact, so they are shrunk less than predictions.

# Mixing. With few labels, Gaussian priors of these precisions prevail.
WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION = 2.0, 100.0, 5.0
RARE_CLASS_POWER = 0.3  # The same excess of votes says more of a rare class.
LUCK = 1.1  # On h random labels, a fit seldom gains LUCK * log(1 + h) nats.

# Finishing. Few labels fit the mix poorly, and a sparse graph may need smoothing.
STEADY_SHARES = (0.0, 0.5, 1.0)
SMOOTHING_STEPS = (1, 3, 10, 30)
CLEAR_LEAD = 0.5  # In standard errors. More would turn down weak but real features.
HOPELESS = 1.0  # Times the root of the label count. Further behind, smoothing stops.
FEW_LABELS = 1000  # From here on, mistakes alone can tell candidates apart.
SHARPNESSES = tuple(2 ** (step / 3) for step in range(-3, 13))

# On graphs this small one thread does all but the features.
SMALL_SCORES = 100_000
SMALL_ENTRIES = 500_000
