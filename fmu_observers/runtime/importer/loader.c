#include "loader.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef _WIN32
#include <windows.h>

static void *open_library(const char *path, char *why, size_t size) {
    wchar_t wide[4096];
    void *library = NULL;
    if (MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, 4096)) {
        for (wchar_t *c = wide; *c; c++) *c = *c == L'/' ? L'\\' : *c;
        library = LoadLibraryExW(wide, NULL, LOAD_WITH_ALTERED_SEARCH_PATH);
    }
    if (!library) snprintf(why, size, "%.400s does not load (error %lu).", path, GetLastError());
    return library;
}

static Function lookup(void *user, const char *name) {
    return (Function)GetProcAddress(((Carried *)user)->library, name);
}

static void close_library(void *library) { FreeLibrary(library); }
#else
#include <dlfcn.h>

static void *open_library(const char *path, char *why, size_t size) {
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library) snprintf(why, size, "%s", dlerror());
    return library;
}

static Function lookup(void *user, const char *name) {
    union {
        void *address;
        Function function;
    } symbol = {dlsym(((Carried *)user)->library, name)};
    return symbol.function;
}

static void close_library(void *library) { dlclose(library); }
#endif

static void log2_message(void *user, const char *name, int status, const char *category,
                         const char *format, ...) {
    Carried *self = user;
    va_list arguments;
    (void)name, (void)category;
    if (!self || !format || status < 1) return;
    va_start(arguments, format);
    vsnprintf(self->log, sizeof self->log, format, arguments);
    va_end(arguments);
}

static void log3_message(void *user, int status, const char *category, const char *message) {
    if (message) log2_message(user, "", status, category, "%s", message);
}

typedef void (*Log3)(void *, int, const char *, const char *);
typedef void *(*Instantiate2)(const char *, int, const char *, const char *, const Fmi2Callbacks *,
                              int, int);
typedef void *(*InstantiateExchange3)(const char *, const char *, const char *, bool, bool, void *,
                                      Log3);
typedef void *(*InstantiateStepping3)(const char *, const char *, const char *, bool, bool, bool,
                                      bool, const unsigned *, size_t, void *, Log3, Function);

static bool is_fmi2(const Carried *self) { return spec_number(self->spec, "major") == 2; }

static void free_instance(Carried *self) {
    if (!self->instance) return;
    const Function function = lookup(self, is_fmi2(self) ? "fmi2FreeInstance" : "fmi3FreeInstance");
    if (function) ((void (*)(void *))function)(self->instance);
    self->instance = NULL;
}

/* Some FMUs report no error unless asked. */
static void ask_for_complaints(Carried *self) {
    const Spec *wanted = spec_find(self->spec, "log_categories");
    const Function set =
        lookup(self, is_fmi2(self) ? "fmi2SetDebugLogging" : "fmi3SetDebugLogging");
    if (set && wanted->count)
        ((int (*)(void *, int, size_t, const char *const *))set)(self->instance, 1, wanted->count,
                                                                 wanted->texts);
}

static bool restart(void *user) {
    Carried *self = user;
    const char *name = spec_find(self->spec, "identifier")->texts[0];
    const char *token = spec_find(self->spec, "token")->texts[0];
    const bool stepping = spec_number(self->spec, "co_simulation") != 0;
    const Function create = lookup(self, is_fmi2(self) ? "fmi2Instantiate"
                                         : stepping    ? "fmi3InstantiateCoSimulation"
                                                       : "fmi3InstantiateModelExchange");
    free_instance(self);
    if (!create) return false;
    if (is_fmi2(self))
        self->instance =
            ((Instantiate2)create)(name, stepping, token, self->resources, &self->callbacks, 0, 0);
    else if (stepping)
        self->instance =
            ((InstantiateStepping3)create)(name, token, self->resources, false, false, false, false,
                                           NULL, 0, self, log3_message, NULL);
    else
        self->instance = ((InstantiateExchange3)create)(name, token, self->resources, false, false,
                                                        self, log3_message);
    if (self->instance) ask_for_complaints(self);
    return self->instance != NULL;
}

bool carried_open(Carried *self, const Spec *spec, const char *binary, const char *resources) {
    *self = (Carried){.host = {self, lookup, restart, &self->instance, {NULL, NULL}, NULL},
                      .spec = spec,
                      .resources = resources,
                      .callbacks = {log2_message, calloc, free, NULL, self}};
    self->library = open_library(binary, self->log, sizeof self->log);
    if (self->library && restart(self)) return true;
    if (!self->log[0]) snprintf(self->log, sizeof self->log, "It refused to be instantiated.");
    return false;
}

void carried_close(Carried *self) {
    /* After a fatal error, or with a tool inside, the binary may have left threads running. */
    const bool sound = self->instance && !spec_number(self->spec, "needs_tool");
    free_instance(self);
    if (sound) close_library(self->library);
    self->library = NULL;
}
