/* FMU states. A snapshot is a header, the saved values and the component's memory; its serialised
 * form is the same bytes and then their checksum. */
#include <stdlib.h>
#include <string.h>

#include "instance.h"

#define FORMAT_VERSION 1

typedef struct {
    uint32_t version;
    uint16_t co_simulation, mode;
    uint64_t owner; /* the checksum of the FMU's token */
    double tolerance, stop_time;
} Header;

/* 64-bit FNV-1a */
static uint64_t checksum(const void *bytes, size_t size) {
    uint64_t sum = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < size; i++)
        sum = (sum ^ ((const unsigned char *)bytes)[i]) * UINT64_C(0x100000001b3);
    return sum;
}

static uint64_t owner(const Instance *self) {
    const char *token = self->context.component->token;
    return checksum(token, strlen(token));
}

static size_t values_size(const Instance *self) {
    return self->context.component->n_saved * sizeof(double);
}

static size_t snapshot_size(const Instance *self) {
    return sizeof(Header) + values_size(self) + self->context.component->memory_size;
}

static size_t serialized_size(const Instance *self) {
    return snapshot_size(self) + sizeof(uint64_t);
}

static bool is_ours(Instance *self, const void *snapshot) {
    Header header;
    if (!instance_has_pointer(self, snapshot)) return false;
    memcpy(&header, snapshot, sizeof header); /* serialised bytes need not be aligned */
    if (header.version != FORMAT_VERSION)
        return context_fail(&self->context, "the state is damaged, or in a newer format.");
    if (header.owner != owner(self) || header.co_simulation != self->co_simulation)
        return context_fail(&self->context,
                            "the state is damaged, or from another FMU or interface.");
    return true;
}

static bool allocate(Instance *self, void **snapshot) {
    *snapshot = malloc(snapshot_size(self));
    return *snapshot || context_fail(&self->context, "out of memory.");
}

bool snapshot_take(Instance *self, void **snapshot) {
    Context *context = &self->context;
    if (!instance_has_pointer(self, snapshot)) return false;
    if (context->component->saving && !context->component->saving(context)) return false;
    if (!(*snapshot ? is_ours(self, *snapshot) : allocate(self, snapshot))) return false;
    Header *header = *snapshot;
    char *body = (char *)(header + 1);
    *header = (Header){FORMAT_VERSION, self->co_simulation, (uint16_t)self->mode,
                       owner(self),    context->tolerance,  self->stop_time};
    memcpy(body, context->values, values_size(self));
    memcpy(body + values_size(self), context->memory, context->component->memory_size);
    return true;
}

bool snapshot_restore(Instance *self, const void *snapshot) {
    Context *context = &self->context;
    if (!is_ours(self, snapshot)) return false;
    const Header *header = snapshot;
    const char *body = (const char *)(header + 1);
    instance_enter(self, header->mode);
    context->tolerance = header->tolerance;
    self->stop_time = header->stop_time;
    memcpy(context->values, body, values_size(self));
    memcpy(context->memory, body + values_size(self), context->component->memory_size);
    return !context->component->replaced || context->component->replaced(context);
}

bool snapshot_free(Instance *self, void **snapshot) {
    if (!snapshot || !*snapshot) return true;
    if (!is_ours(self, *snapshot)) return false;
    free(*snapshot);
    *snapshot = NULL;
    return true;
}

bool snapshot_measure(Instance *self, const void *snapshot, size_t *size) {
    if (!is_ours(self, snapshot) || !instance_has_pointer(self, size)) return false;
    *size = serialized_size(self);
    return true;
}

bool snapshot_serialize(Instance *self, const void *snapshot, void *bytes, size_t size) {
    if (!is_ours(self, snapshot) || !instance_has_pointer(self, bytes)) return false;
    if (size < serialized_size(self)) return instance_has_count(self, size, serialized_size(self));
    const uint64_t sum = checksum(snapshot, snapshot_size(self));
    memcpy(bytes, snapshot, snapshot_size(self));
    memcpy((char *)bytes + snapshot_size(self), &sum, sizeof sum);
    return true;
}

static bool is_intact(const Instance *self, const void *bytes, size_t size) {
    if (size != serialized_size(self)) return false;
    const uint64_t sum = checksum(bytes, snapshot_size(self));
    return memcmp((const char *)bytes + snapshot_size(self), &sum, sizeof sum) == 0;
}

/* `*snapshot` is only written: importers differ on whether they initialise it. */
bool snapshot_deserialize(Instance *self, const void *bytes, size_t size, void **snapshot) {
    if (!instance_has_pointer(self, bytes) || !instance_has_pointer(self, snapshot)) return false;
    if (size >= sizeof(Header) && !is_ours(self, bytes)) return false;
    if (!is_intact(self, bytes, size)) return context_fail(&self->context, "the state is damaged.");
    if (!allocate(self, snapshot)) return false;
    memcpy(*snapshot, bytes, snapshot_size(self));
    return true;
}
