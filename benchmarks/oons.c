// OONS on Ball(2) against the environment Target, with the library's own draws and steps.
// in_c.py builds and times it, as the yardstick for one core.
//
// Compile with -DDIM=<dimension> -DLANES=<seeds at once>. With LANES=1 the compiler vectorises
// along the dimension. With more, each number below is a vector that has one entry for each seed.
//
// It leaves out what the library adds to these steps: the regret, the status flags, the protection
// of the sums against rounding, and the exact solver, which this problem never needs.

#include <math.h>
#include <stdint.h>
#include <string.h>

#define RADIUS 2.0f
#define LIPSCHITZ 1.5f
#define DISTANCE 3.0f
#define NOISE 0.5f
#define SQUARED_TOLERANCE 1e-12f
#define TERMS_PER_MEASUREMENT 16
#define MOST_STEPS 100

#if LANES == 1
typedef float Real;
typedef uint32_t Word;
#define WIDTH ((DIM + 7) / 8 * 8)  // rows are padded with zeros, to fill whole vectors
#define LANE(number, lane) (number)
#define AS_REAL(word) ((float)(int32_t)(word))
#else
typedef float Real __attribute__((vector_size(4 * LANES)));
typedef uint32_t Word __attribute__((vector_size(4 * LANES)));
typedef int32_t Integer __attribute__((vector_size(4 * LANES)));
#define WIDTH DIM
#define LANE(number, lane) (number)[lane]
#define AS_REAL(word) __builtin_convertvector((Integer)(word), Real)
#endif

#define EACH_LANE for (int lane = 0; lane < LANES; lane++)
#define EACH_ENTRY for (int i = 0; i < WIDTH; i++)
#define ALL(value) ((Real){0} + (value))

static inline Real root(Real a) {
    EACH_LANE LANE(a, lane) = sqrtf(LANE(a, lane));
    return a;
}

static inline Real larger(Real a, Real b) {
    EACH_LANE LANE(a, lane) = fmaxf(LANE(a, lane), LANE(b, lane));
    return a;
}

static inline int is_any_positive(Real a) {
    int found = 0;
    EACH_LANE found |= LANE(a, lane) > 0;
    return found;
}

static inline Real dot(const Real *a, const Real *b) {
    Real sum = {0};
    EACH_ENTRY sum += a[i] * b[i];
    return sum;
}

// The draws.

typedef struct {
    Word high, low;
} Key;

// Threefry-2x32 (Salmon et al., 2011), on the counter (0, count).
static inline Key threefry(Key key, uint32_t count) {
    static const int rotations[2][4] = {{17, 29, 16, 24}, {13, 15, 26, 6}};
    Word schedule[3] = {key.high, key.low, key.high ^ key.low ^ 0x1BD11BDA};
    Word left = schedule[0];
    Word right = schedule[1] + count;
#pragma GCC unroll 5
    for (uint32_t group = 1; group <= 5; group++) {
        for (int step = 0; step < 4; step++) {
            int distance = rotations[group % 2][step];
            left += right;
            right = (right << distance | right >> (32 - distance)) ^ left;
        }
        left += schedule[group % 3];
        right += schedule[(group + 1) % 3] + group;
    }
    return (Key){left, right};
}

// Round t's random signs, one bit each. Up to 64 come from the round's key itself.
static inline void draw_signs(Key seed, int t, Real *signs) {
    Key key = threefry(seed, t);
    for (int first = 0; first < DIM; first += 32) {
        Word word = first == 0 ? key.high : key.low;
        if (DIM > 64) {
            Key hashed = threefry(key, first / 32);
            word = hashed.high ^ hashed.low;
        }
        int count = DIM - first < 32 ? DIM - first : 32;
        for (int bit = 0; bit < count; bit++) signs[first + bit] = 2 * AS_REAL(word >> bit & 1) - 1;
    }
}

// The learner. The names are those of sea_jax/learners/newton/oons.py and sea_jax/geometry.

typedef struct {
    Real matrix[DIM][WIDTH] __attribute__((aligned(64)));
    Real point[WIDTH], anchor[WIDTH], hint[WIDTH];
    Real trace, spread, errors;
} State;

static inline Real step_size_of(const State *state) {
    return 1 / (2 * RADIUS * larger(ALL(128 * LIPSCHITZ), root(state->errors)));
}

static inline void project(Real *point) {
    Real factor = RADIUS / larger(root(dot(point, point)), ALL(RADIUS));
    EACH_ENTRY point[i] *= factor;
}

static inline void multiply(const State *state, const Real *restrict v, Real *restrict product) {
#if LANES == 1
    EACH_ENTRY product[i] = 0;
#pragma GCC unroll 1
    for (int j = 0; j < DIM; j++) EACH_ENTRY product[i] += v[j] * state->matrix[j][i];
#else
    EACH_ENTRY product[i] = dot(state->matrix[i], v);
#endif
}

// Projected gradient descent from the anchor, until the bound on its error is within tolerance.
static inline void proximal_step(const State *state, const Real *cost, Real *restrict point) {
    Real shift = 16 * LIPSCHITZ * LIPSCHITZ * (1 + step_size_of(state));
    Real mean = state->trace / DIM;
    Real deviation = root(state->spread);
    Real lowest = shift + larger(mean - deviation, ALL(0));
    Real highest = shift + mean + deviation;
    Real rate = 2 / (lowest + highest);
    Real error_per_move = (highest - lowest) / (2 * lowest);

    EACH_ENTRY point[i] = state->anchor[i] - rate * cost[i];
    project(point);
    Real excess;
    int steps = 0;
    do {
        Real offset[WIDTH], product[WIDTH], next[WIDTH];
        EACH_ENTRY offset[i] = point[i] - state->anchor[i];
        multiply(state, offset, product);
        EACH_ENTRY next[i] = point[i] - rate * (cost[i] + shift * offset[i] + product[i]);
        project(next);
        excess = ALL(-SQUARED_TOLERANCE * RADIUS * RADIUS);
        EACH_ENTRY {
            Real error = error_per_move * (next[i] - point[i]);
            excess += error * error - SQUARED_TOLERANCE * next[i] * next[i];
            point[i] = next[i];
        }
    } while (is_any_positive(excess) && ++steps < MOST_STEPS);
}

// Add `weight v v^T` to the matrix, and update the bounds on its eigenvalues.
static inline void add_term(State *state, Real weight, const Real *restrict v, int t) {
    for (int j = 0; j < DIM; j++) {
        Real factor = weight * v[j];
        EACH_ENTRY state->matrix[j][i] += factor * v[i];
    }
    Real size = weight * dot(v, v);
    state->trace += size;
    Real bound = root(state->spread) + size;
    state->spread = bound * bound;
    if (t % TERMS_PER_MEASUREMENT == 0) {
        Real squares = {0};
        for (int j = 0; j < DIM; j++) squares += dot(state->matrix[j], state->matrix[j]);
        state->spread = larger(squares - state->trace * state->trace / DIM, ALL(0));
    }
}

static inline void update(State *state, const Real *gradient, int t) {
    Real step_size = step_size_of(state);
    Real error[WIDTH], corrected[WIDTH], cost[WIDTH], anchor[WIDTH], point[WIDTH];
    EACH_ENTRY error[i] = gradient[i] - state->hint[i];
    Real correction = 1 + 32 * step_size * dot(state->point, error);
    EACH_ENTRY corrected[i] = correction * error[i];
    EACH_ENTRY cost[i] = state->hint[i] + corrected[i];
    proximal_step(state, cost, anchor);
    EACH_ENTRY state->anchor[i] = anchor[i];

    add_term(state, step_size, corrected, t);
    state->errors += dot(error, error);
    EACH_ENTRY state->hint[i] = gradient[i];
    proximal_step(state, gradient, point);
    EACH_ENTRY state->point[i] = point[i];
}

// Write the total loss of each of the seeds 0 to `seeds - 1`, which is a multiple of LANES.
void run(int seeds, int rounds, float *total_losses) {
    static State state;
    const float unit = 1 / sqrtf(DIM);
    for (int first_seed = 0; first_seed < seeds; first_seed += LANES) {
        memset(&state, 0, sizeof state);
        Key seed = {0};
        EACH_LANE LANE(seed.low, lane) = first_seed + lane;
        Real total = {0};
        Real signs[WIDTH] = {0}, away[WIDTH] = {0}, gradient[WIDTH];

        for (int t = 1; t <= rounds; t++) {
            draw_signs(seed, t, signs);
            for (int i = 0; i < DIM; i++) away[i] = state.point[i] - DISTANCE * unit;
            Real smooth_distance = root(1 + dot(away, away));
            total += smooth_distance - 1 + NOISE * unit * dot(signs, state.point);
            Real pull = 1 / smooth_distance;
            EACH_ENTRY gradient[i] = pull * away[i] + NOISE * unit * signs[i];
            update(&state, gradient, t);
        }
        EACH_LANE total_losses[first_seed + lane] = LANE(total, lane);
    }
}
