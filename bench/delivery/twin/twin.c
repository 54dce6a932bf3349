/* A linear model as an FMI 2.0 co-simulation FMU, in C99. The model is in resources/model.bin.
 *
 * The state z holds the reduced state, the inputs, a one, and the inputs' slopes, so that z' = M z.
 * A step multiplies it by exp(M h). To take any h exactly and quickly, h is written in base RADIX
 * as a count of ticks: each digit selects a stored exponential, and a Taylor series takes the rest.
 *
 * An output is the largest of some rows times z, or minus that. Most outputs have a single row.
 * Those of a maximum over a mesh are the leaves of a binary tree, whose nodes bound their rows.
 *
 * The first state follows the inputs during initialization. If it is that of a solver's first step,
 * and the simulation starts within that step, it follows them until the step has ended.
 *
 * model.bin holds little-endian doubles: the GUID's 16 characters; the numbers of states, inputs
 * and outputs; the tick; the usual longest step; the ends of that first step; M by columns; z at
 * the start; and by columns how the first state follows the inputs. Then come, for each output, its
 * sign, its numbers of leaves and of rows in a leaf, the lowest and the highest entries of each
 * node but the root, and the rows. Rows leave out the slopes.
 */

#ifndef DISABLE_PREFIX
#define FMI2_FUNCTION_PREFIX rombench_twin_
#endif

#include <float.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
__declspec(dllimport) int __stdcall MultiByteToWideChar(
    unsigned page, unsigned long flags, const char *text, int size, wchar_t *wide, int room);
#endif

#include "fmi2Functions.h"

#define GUID_SIZE 16
#define STARTED -1
#define RADIX 8
#define TERMS 5 /* of the Taylor series, which is exact to rounding within a tick */
#define PATH_SIZE 2048 /* a frame of 4096 bytes would need a runtime library on Windows */

typedef struct {
    double sign;
    size_t leaves, rows;
    double *bounds, *entries;
} Output;

typedef struct {
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char *name;
    size_t states, inputs, outputs;
    size_t width, size; /* of a row, and of z */
    double tick, earliest, first;
    double *matrix, *start, *starting;
    Output *output;
    double *flows; /* exp(M digit RADIX^level tick) - I, by level and digit */
    size_t levels;
    double *z; /* followed by the time, and by how long the first state lasts, or STARTED */
    double *work; /* three vectors */
} Twin;

static fmi2Status fail(const Twin *twin, const char *message) {
    if (twin && twin->logger)
        twin->logger(twin->environment, twin->name ? twin->name : "", fmi2Error, "logStatusError",
                     "%s", message);
    return fmi2Error;
}

static int is_finite(double value) { return value >= -DBL_MAX && value <= DBL_MAX; }

/* Stepping */

/* Add factor times a matrix times z to a sum. */
static void add_product(size_t size, const double *matrix, double factor, const double *z,
                        double *restrict sum) {
    size_t i, j;
    for (j = 0; j + 4 <= size; j += 4, matrix += 4 * size) {
        double a = factor * z[j], b = factor * z[j + 1];
        double c = factor * z[j + 2], d = factor * z[j + 3];
        for (i = 0; i < size; i++)
            sum[i] += (a * matrix[i] + b * matrix[size + i]) +
                      (c * matrix[2 * size + i] + d * matrix[3 * size + i]);
    }
    for (; j < size; j++, matrix += size) {
        double a = factor * z[j];
        for (i = 0; i < size; i++) sum[i] += a * matrix[i];
    }
}

/* Add (exp(M step) - I) z to a sum, for a step of at most a tick. */
static void add_series(Twin *twin, double step, const double *z, double *sum) {
    size_t size = twin->size, bytes = size * sizeof(double);
    double *inner = twin->work + size, *outer = inner + size, *spare;
    int term;
    memcpy(inner, z, bytes);
    for (term = TERMS; term > 1; term--) {
        memcpy(outer, z, bytes);
        add_product(size, twin->matrix, step / term, inner, outer);
        spare = inner, inner = outer, outer = spare;
    }
    add_product(size, twin->matrix, step, inner, sum);
}

/* Store the flows of one more level. Leaving out I keeps the slow modes accurate. */
static int add_level(Twin *twin) {
    size_t size = twin->size, area = size * size, first = twin->levels * (RADIX - 1), k, i, j;
    double *flows = realloc(twin->flows, (first + RADIX - 1) * area * sizeof(double));
    if (!flows) return 0;
    twin->flows = flows;
    memset(flows + first * area, 0, (RADIX - 1) * area * sizeof(double));
    for (j = 0; first == 0 && j < size; j++) {
        memset(twin->work, 0, size * sizeof(double));
        twin->work[j] = 1;
        add_series(twin, twin->tick, twin->work, flows + j * size);
    }
    for (k = first ? first : 1; k < first + RADIX - 1; k++) {
        /* Each is the one before it, followed by the first of that one's level. */
        const double *last = flows + (k - 1) * area;
        const double *unit = last - (k - 1) % (RADIX - 1) * area;
        double *flow = flows + k * area;
        for (j = 0; j < area; j += size) add_product(size, unit, 1, last + j, flow + j);
        for (i = 0; i < area; i++) flow[i] += last[i] + unit[i];
    }
    twin->levels++;
    return 1;
}

/* Store the flows that a step needs. Return the length of its top level, or 0 without memory. */
static double reach(Twin *twin, double step, size_t *level) {
    double length = twin->tick;
    for (*level = 0; length * RADIX <= step; ++*level) length *= RADIX;
    while (twin->levels <= *level)
        if (!add_level(twin)) return 0;
    return length;
}

static int advance(Twin *twin, double step) {
    size_t size = twin->size, bytes = size * sizeof(double), level;
    double length = reach(twin, step, &level);
    if (length == 0) return 0;
    for (; length >= twin->tick; length /= RADIX, level--) {
        size_t digit = (size_t)(step / length);
        if (digit == 0) continue;
        memcpy(twin->work, twin->z, bytes);
        add_product(size, twin->flows + (level * (RADIX - 1) + digit - 1) * size * size, 1,
                    twin->work, twin->z);
        step -= digit * length; /* exact, since the tick is a power of two */
    }
    if (step > 0) {
        memcpy(twin->work, twin->z, bytes);
        add_series(twin, step, twin->work, twin->z);
    }
    return 1;
}

static void set_input(Twin *twin, size_t input, double value) {
    double *own = twin->z + twin->states + input;
    size_t i;
    for (i = 0; twin->z[twin->size + 1] != STARTED && i < twin->states; i++)
        twin->z[i] += twin->starting[input * twin->states + i] * (value - *own);
    *own = value;
}

/* Spend the part of a step for which the first state lasts, and return the rest. */
static double after_waiting(Twin *twin, double step) {
    double *left = twin->z + twin->size + 1, part = step < *left ? step : *left;
    size_t k;
    if (*left == STARTED) return step;
    for (k = 0; k < twin->inputs; k++)
        set_input(twin, k, twin->z[twin->states + k] + part * twin->z[twin->width + k]);
    *left -= part;
    if (*left <= 1e-9 * (twin->first - twin->earliest)) *left = STARTED;
    return step - part;
}

/* Outputs */

/* What no row under a node exceeds. The root is node 1, and node n has 2 n and 2 n + 1 under it. */
static double bound(const Twin *twin, const Output *output, size_t node) {
    const double *low = output->bounds + (node - 2) * 2 * twin->width, *high = low + twin->width;
    double sum = 0;
    size_t j;
    for (j = 0; j < twin->width; j++) sum += (twin->z[j] < 0 ? low : high)[j] * twin->z[j];
    return sum;
}

/* The largest row under a node, or best if that is larger. */
static double largest(const Twin *twin, const Output *output, size_t node, double best) {
    size_t i, j;
    if (node < output->leaves) {
        double bounds[2] = {bound(twin, output, 2 * node), bound(twin, output, 2 * node + 1)};
        size_t side = bounds[1] > bounds[0];
        for (i = 0; i < 2; i++, side = !side)
            if (bounds[side] > best) best = largest(twin, output, 2 * node + side, best);
        return best;
    }
    for (i = 0; i < output->rows; i++) {
        size_t number = (node - output->leaves) * output->rows + i;
        const double *row = output->entries + number * twin->width;
        double sum = 0;
        for (j = 0; j < twin->width; j++) sum += row[j] * twin->z[j];
        if (sum > best) best = sum;
    }
    return best;
}

/* Reading the model */

static int hex_digit(char c) {
    if (c >= '0' && c <= '9') return c - '0';
    return (c | 32) >= 'a' && (c | 32) <= 'f' ? (c | 32) - 'a' + 10 : -1;
}

/* Open the model in the folder that a file URI names. Some tools do not percent-encode theirs. */
static FILE *open_model(const char *uri, int is_encoded) {
    static const char name[] = "/model.bin";
    char path[PATH_SIZE];
    size_t length = 0;
    if (strncmp(uri, "file://localhost/", 17) == 0) uri += 16;
    else if (strncmp(uri, "file:///", 8) == 0) uri += 7;
    else if (strncmp(uri, "file:", 5) == 0) uri += 5;
#ifdef _WIN32
    if (uri[0] == '/' && uri[1] == '/' && uri[2] && uri[3] == ':') uri += 2;
    else if (uri[0] == '/' && uri[1] && (uri[2] == ':' || uri[2] == '%')) uri++;
#endif
    for (; *uri; uri++) {
        if (length + sizeof name >= PATH_SIZE) return NULL;
        if (is_encoded && *uri == '%' && hex_digit(uri[1]) >= 0 && hex_digit(uri[2]) >= 0) {
            path[length++] = (char)(16 * hex_digit(uri[1]) + hex_digit(uri[2]));
            uri += 2;
        } else {
            path[length++] = *uri;
        }
    }
    memcpy(path + length, name, sizeof name);
#ifdef _WIN32
    {   /* where fopen takes the local code page, and not UTF-8 */
        wchar_t *wide = calloc(PATH_SIZE, sizeof *wide);
        int is_utf8 = wide && MultiByteToWideChar(65001, 8, path, -1, wide, PATH_SIZE);
        FILE *file = is_utf8 ? _wfopen(wide, L"rb") : NULL;
        free(wide);
        if (file) return file;
    }
#endif
    return fopen(path, "rb");
}

static double *numbers(size_t count) { return calloc(count ? count : 1, sizeof(double)); }

static int read_numbers(FILE *file, size_t count, double **target) {
    *target = numbers(count);
    return *target && fread(*target, sizeof(double), count, file) == count;
}

static int read_model(Twin *twin, FILE *file) {
    double head[7];
    size_t size, k;
    if (fread(head, sizeof head, 1, file) != 1) return 0;
    twin->states = (size_t)head[0], twin->inputs = (size_t)head[1], twin->tick = head[3];
    twin->earliest = head[5], twin->first = head[6];
    twin->width = twin->states + twin->inputs + 1;
    size = twin->size = twin->width + twin->inputs;
    if (!(twin->output = calloc((size_t)head[2], sizeof(Output)))) return 0;
    twin->outputs = (size_t)head[2];
    if (!read_numbers(file, size * size, &twin->matrix) ||
        !read_numbers(file, size, &twin->start) ||
        !read_numbers(file, twin->states * twin->inputs, &twin->starting))
        return 0;
    for (k = 0; k < twin->outputs; k++) {
        Output *output = twin->output + k;
        double shape[3];
        if (fread(shape, sizeof shape, 1, file) != 1) return 0;
        output->sign = shape[0], output->leaves = (size_t)shape[1], output->rows = (size_t)shape[2];
        if (!read_numbers(file, 4 * (output->leaves - 1) * twin->width, &output->bounds) ||
            !read_numbers(file, output->leaves * output->rows * twin->width, &output->entries))
            return 0;
    }
    twin->z = numbers(size + 2), twin->work = numbers(3 * size);
    return twin->z && twin->work && reach(twin, head[4], &k) > 0;
}

/* Return why the model cannot be loaded, or NULL. */
static const char *load(Twin *twin, const char *guid, const char *uri) {
    const char *fault = NULL;
    char own[GUID_SIZE + 1] = "";
    FILE *file = open_model(uri, 1);
    if (!file && !(file = open_model(uri, 0))) return "cannot open resources/model.bin";
    if (fread(own, GUID_SIZE, 1, file) != 1 || strncmp(own, guid, sizeof own) != 0)
        fault = "resources/model.bin does not have the GUID of modelDescription.xml";
    else if (!read_model(twin, file))
        fault = "resources/model.bin is cut short, or memory is short";
    fclose(file);
    return fault;
}

/* The functions of the standard. Value references count the inputs, and then the outputs. */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String uri,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging) {
    const char *fault;
    Twin *twin = calloc(1, sizeof *twin);
    if (!twin) return NULL;
    if (functions)
        twin->logger = functions->logger, twin->environment = functions->componentEnvironment;
    if (name && (twin->name = calloc(strlen(name) + 1, 1))) memcpy(twin->name, name, strlen(name));
    if (type != fmi2CoSimulation) fault = "this FMU is for co-simulation only";
    else if (!guid || !uri) fault = "the GUID and the location of the resources are needed";
    else fault = load(twin, guid, uri);
    if (fault) {
        fail(twin, fault);
        fmi2FreeInstance(twin);
        return NULL;
    }
    fmi2Reset(twin);
    return twin;
}

void fmi2FreeInstance(fmi2Component c) {
    Twin *twin = c;
    size_t k;
    if (!twin) return;
    for (k = 0; k < twin->outputs; k++) free(twin->output[k].bounds), free(twin->output[k].entries);
    free(twin->name), free(twin->matrix), free(twin->start), free(twin->starting);
    free(twin->output), free(twin->flows), free(twin->z), free(twin->work), free(twin);
}

fmi2Status fmi2Reset(fmi2Component c) {
    Twin *twin = c;
    memcpy(twin->z, twin->start, twin->size * sizeof(double));
    twin->z[twin->size] = twin->z[twin->size + 1] = 0;
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    Twin *twin = c;
    int is_early = twin->earliest <= start && start < twin->first;
    twin->z[twin->size] = start, twin->z[twin->size + 1] = is_early ? twin->first - start : 0;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    Twin *twin = c;
    if (twin->z[twin->size + 1] == 0) twin->z[twin->size + 1] = STARTED;
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean is_final) {
    Twin *twin = c;
    size_t i;
    if (!(step >= 0 && is_finite(step))) return fail(twin, "a step is negative or not finite");
    if (!advance(twin, after_waiting(twin, step))) return fail(twin, "memory is short");
    twin->z[twin->size] = time + step;
    for (i = 0; i < twin->size; i++)
        if (!is_finite(twin->z[i])) return fail(twin, "the state is no longer finite");
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real value[]) {
    Twin *twin = c;
    size_t i;
    for (i = 0; i < n; i++) {
        if (vr[i] < twin->inputs) {
            value[i] = twin->z[twin->states + vr[i]];
        } else if (vr[i] - twin->inputs < twin->outputs) {
            const Output *output = twin->output + (vr[i] - twin->inputs);
            value[i] = output->sign * largest(twin, output, 1, -DBL_MAX);
        } else {
            return fail(twin, "no variable has this value reference");
        }
    }
    return fmi2OK;
}

static fmi2Status check_input(const Twin *twin, fmi2ValueReference input, fmi2Real value) {
    if (input >= twin->inputs) return fail(twin, "only an input can be set");
    return is_finite(value) ? fmi2OK : fail(twin, "an input is not finite");
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real value[]) {
    Twin *twin = c;
    size_t i;
    for (i = 0; i < n; i++) {
        if (check_input(twin, vr[i], value[i]) != fmi2OK) return fmi2Error;
        set_input(twin, vr[i], value[i]);
    }
    return fmi2OK;
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer order[], const fmi2Real value[]) {
    Twin *twin = c;
    size_t i;
    for (i = 0; i < n; i++) {
        if (check_input(twin, vr[i], value[i]) != fmi2OK) return fmi2Error;
        if (order[i] == 1) twin->z[twin->width + vr[i]] = value[i];
        else if (value[i] != 0) return fail(twin, "an input takes a first derivative only");
    }
    return fmi2OK;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    Twin *twin = c;
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = twin->z[twin->size];
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    if (kind != fmi2Terminated) return fmi2Discard;
    *value = fmi2False;
    return fmi2OK;
}

/* A saved state is a copy of z and what follows it, and so is its serialized form. */

static size_t state_bytes(const Twin *twin) { return (twin->size + 2) * sizeof(double); }

static fmi2Status save_state(const Twin *twin, const void *source, fmi2FMUstate *state) {
    if (!*state && !(*state = numbers(twin->size + 2))) return fail(twin, "memory is short");
    memcpy(*state, source, state_bytes(twin));
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return save_state(c, ((Twin *)c)->z, state);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    if (!state) return fail(c, "the state is missing");
    memcpy(((Twin *)c)->z, state, state_bytes(c));
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (state) free(*state), *state = NULL;
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    *size = state_bytes(c);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
                                 size_t size) {
    if (!state || size < state_bytes(c)) return fail(c, "the state is missing, or has no room");
    memcpy(bytes, state, state_bytes(c));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    if (size != state_bytes(c)) return fail(c, "the state is of another model");
    *state = NULL;
    return save_state(c, bytes, state);
}

/* These have nothing to do. */

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String kind[]) {
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }

fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }

#define NO_VARIABLES(function, Type) \
    fmi2Status function(fmi2Component c, const fmi2ValueReference vr[], size_t n, Type value[]) { \
        return n ? fail(c, "all variables are real") : fmi2OK; \
    }

NO_VARIABLES(fmi2GetInteger, fmi2Integer)
NO_VARIABLES(fmi2GetBoolean, fmi2Boolean)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetInteger, const fmi2Integer)
NO_VARIABLES(fmi2SetBoolean, const fmi2Boolean)
NO_VARIABLES(fmi2SetString, const fmi2String)

#define NO_STATUS(function, Type) \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, Type *value) { \
        return fmi2Discard; \
    }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)

/* modelDescription.xml does not offer these. */

fmi2Status fmi2CancelStep(fmi2Component c) { return fail(c, "no step is pending"); }

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer order[], fmi2Real value[]) {
    return fail(c, "this FMU gives no derivatives");
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknown[],
                                        size_t unknowns, const fmi2ValueReference known[],
                                        size_t knowns, const fmi2Real seed[], fmi2Real result[]) {
    return fail(c, "this FMU gives no derivatives");
}

#define MODEL_EXCHANGE(function, ...) \
    fmi2Status function(__VA_ARGS__) { return fail(c, "this FMU is for co-simulation only"); }

MODEL_EXCHANGE(fmi2EnterEventMode, fmi2Component c)
MODEL_EXCHANGE(fmi2NewDiscreteStates, fmi2Component c, fmi2EventInfo *info)
MODEL_EXCHANGE(fmi2EnterContinuousTimeMode, fmi2Component c)
MODEL_EXCHANGE(fmi2CompletedIntegratorStep, fmi2Component c, fmi2Boolean is_final,
               fmi2Boolean *has_event, fmi2Boolean *has_ended)
MODEL_EXCHANGE(fmi2SetTime, fmi2Component c, fmi2Real time)
MODEL_EXCHANGE(fmi2SetContinuousStates, fmi2Component c, const fmi2Real x[], size_t n)
MODEL_EXCHANGE(fmi2GetDerivatives, fmi2Component c, fmi2Real x[], size_t n)
MODEL_EXCHANGE(fmi2GetEventIndicators, fmi2Component c, fmi2Real x[], size_t n)
MODEL_EXCHANGE(fmi2GetContinuousStates, fmi2Component c, fmi2Real x[], size_t n)
MODEL_EXCHANGE(fmi2GetNominalsOfContinuousStates, fmi2Component c, fmi2Real x[], size_t n)
