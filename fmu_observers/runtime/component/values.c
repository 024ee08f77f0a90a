/* Reading and writing variables on behalf of the importer. */
#include <math.h>
#include <string.h>

#include "dense.h"
#include "instance.h"

static Type type_of(Encoding encoding) {
    return encoding == AS_DOUBLE ? TYPE_REAL : encoding == AS_INT ? TYPE_INTEGER : TYPE_BOOLEAN;
}

static double decode(Encoding encoding, const void *values, size_t i) {
    switch (encoding) {
    case AS_DOUBLE: return ((const double *)values)[i];
    case AS_INT: return ((const int32_t *)values)[i];
    case AS_INT_FLAG: return ((const int32_t *)values)[i] != 0;
    default: return ((const unsigned char *)values)[i] != 0;
    }
}

static void encode(Encoding encoding, void *values, size_t i, double value) {
    switch (encoding) {
    case AS_DOUBLE: ((double *)values)[i] = value; break;
    case AS_INT: /* a cast is undefined for NaN and outside the range */
        ((int32_t *)values)[i] = (int32_t)fmin(fmax(round(value), INT32_MIN), INT32_MAX);
        break;
    case AS_INT_FLAG: ((int32_t *)values)[i] = value != 0; break;
    default: ((bool *)values)[i] = value != 0;
    }
}

static bool are_of_type(Instance *self, Type type, const Reference *references, size_t n) {
    const Component *component = self->context.component;
    if (n > 0 && !instance_has_pointer(self, references)) return false;
    for (size_t i = 0; i < n; i++)
        if (references[i] >= component->n_variables || component->types[references[i]] != type)
            return context_fail(&self->context,
                                "no variable of this type has the value reference %u.",
                                references[i]);
    return true;
}

static bool is_writable(Instance *self, Reference reference) {
    const char *rule = "is computed, and cannot be set";
    switch (self->context.component->access[reference]) {
    case WRITE_ALWAYS: return true;
    case WRITE_AT_EVENTS:
        if (self->mode != CONTINUOUS_MODE) return true;
        rule = "cannot be set in continuous-time mode. Enter event mode first";
        break;
    case WRITE_AT_START:
        if (!self->context.initialized) return true;
        rule = "cannot be set after initialization";
        break;
    }
    return context_fail(&self->context, "the variable with value reference %u %s.", reference,
                        rule);
}

static void store(Context *context, Reference reference, double value) {
    context->values[reference] = value;
    if (context->component->written) context->component->written(context, reference);
}

static bool refresh(Context *context, Reference reference) {
    return !context->component->refresh || context->component->refresh(context, reference);
}

bool values_get(Instance *self, Encoding encoding, const Reference *references, size_t n,
                void *values) {
    Context *context = &self->context;
    if (!are_of_type(self, type_of(encoding), references, n)) return false;
    if (n > 0 && !instance_has_pointer(self, values)) return false;
    for (size_t i = 0; i < n; i++) {
        const Reference reference = references[i];
        if (self->mode == INSTANTIATED && context->component->access[reference] == WRITE_NEVER)
            return context_fail(context, "only start values can be read before initialization.");
        if (!refresh(context, reference)) return false;
        encode(encoding, values, i, context->values[reference]);
    }
    return true;
}

bool values_set(Instance *self, Encoding encoding, const Reference *references, size_t n,
                const void *values) {
    if (!are_of_type(self, type_of(encoding), references, n)) return false;
    if (n > 0 && !instance_has_pointer(self, values)) return false;
    for (size_t i = 0; i < n; i++)
        if (!is_writable(self, references[i])) return false;
    for (size_t i = 0; i < n; i++)
        store(&self->context, references[i], decode(encoding, values, i));
    return true;
}

bool values_of_absent_type(Instance *self, size_t n) {
    return n == 0 || instance_lacks(self, "variables of this type");
}

bool values_set_time(Instance *self, double t) {
    if (!isfinite(t)) return context_fail(&self->context, "the time is not finite.");
    store(&self->context, TIME_REFERENCE, t);
    return true;
}

static bool is_state_vector(Instance *self, const double *vector, size_t n) {
    return instance_has_count(self, n, self->context.component->n_states) &&
           (n == 0 || instance_has_pointer(self, vector));
}

static bool get_vector(Instance *self, Reference first, double *vector, size_t n) {
    for (Reference i = 0; i < n; i++) {
        if (!refresh(&self->context, first + i)) return false;
        vector[i] = self->context.values[first + i];
    }
    return true;
}

bool values_set_states(Instance *self, const double *x, size_t n) {
    if (!is_state_vector(self, x, n)) return false;
    for (Reference i = 0; i < n; i++) store(&self->context, FIRST_STATE + i, x[i]);
    return true;
}

bool values_get_states(Instance *self, double *x, size_t n) {
    return is_state_vector(self, x, n) && get_vector(self, FIRST_STATE, x, n);
}

bool values_get_nominals(Instance *self, double *nominals, size_t n) {
    if (!is_state_vector(self, nominals, n)) return false;
    if (n > 0) memcpy(nominals, self->context.component->nominals, n * sizeof(double));
    return true;
}

bool values_get_indicators(Instance *self, double *indicators, size_t n) {
    const Component *component = self->context.component;
    return instance_has_count(self, n, component->n_indicators) &&
           (n == 0 || instance_has_pointer(self, indicators)) &&
           get_vector(self, component->first_indicator, indicators, n);
}

Status values_get_derivatives(Instance *self, double *dx, size_t n) {
    const Reference first = self->context.component->first_derivative;
    if (!is_state_vector(self, dx, n) || !get_vector(self, first, dx, n)) return STATUS_ERROR;
    if (dense_is_finite(n, dx)) return STATUS_OK;
    instance_note_discard(self, "The derivatives are not finite at this state.");
    return STATUS_DISCARD;
}

bool values_differentiate(Instance *self, const Sensitivity *request) {
    const Component *component = self->context.component;
    const size_t n_seeds = request->adjoint ? request->n_unknowns : request->n_knowns;
    const size_t n_results = request->adjoint ? request->n_knowns : request->n_unknowns;
    if (!component->differentiate) return instance_lacks(self, "partial derivatives");
    return are_of_type(self, TYPE_REAL, request->unknowns, request->n_unknowns) &&
           are_of_type(self, TYPE_REAL, request->knowns, request->n_knowns) &&
           (n_seeds == 0 || instance_has_pointer(self, request->seed)) &&
           (n_results == 0 || instance_has_pointer(self, request->result)) &&
           component->differentiate(&self->context, request);
}
