#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif
#define _DARWIN_C_SOURCE 1

#include "embedded_fmu.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#if defined(__aarch64__) || defined(_M_ARM64)
#define ARCHITECTURE "aarch64"
#elif defined(__x86_64__) || defined(_M_X64)
#define ARCHITECTURE "x86_64"
#else
#define ARCHITECTURE "other"
#endif

#ifdef _WIN32
#include <windows.h>
#define PLATFORM ARCHITECTURE "-windows"

static bool widen(const char *path, wchar_t *wide) {
    if (!MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, PATH_SIZE)) return false;
    for (; *wide; wide++) *wide = *wide == L'/' ? L'\\' : *wide;
    return true;
}

static bool make_copy(const char *binary, char *copy) {
    wchar_t source[PATH_SIZE], target[PATH_SIZE];
    const unsigned long process = GetCurrentProcessId();
    return snprintf(copy, PATH_SIZE, "%s-%lx-%p.dll", binary, process, (void *)copy) < PATH_SIZE &&
           widen(binary, source) && widen(copy, target) && CopyFileW(source, target, FALSE);
}

static bool remove_file(const char *path) {
    wchar_t wide[PATH_SIZE];
    return widen(path, wide) && DeleteFileW(wide);
}

static bool is_loaded(const char *binary) {
    wchar_t wide[PATH_SIZE];
    return widen(binary, wide) && GetModuleHandleW(wide);
}

static void *open_library(const char *path, char *why) {
    wchar_t wide[PATH_SIZE];
    void *library =
        widen(path, wide) ? LoadLibraryExW(wide, NULL, LOAD_WITH_ALTERED_SEARCH_PATH) : NULL;
    if (!library)
        snprintf(why, TEXT_SIZE, "%.400s does not load (error %lu).", path, GetLastError());
    return library;
}

static Function lookup(void *user, const char *name) {
    return (Function)GetProcAddress(((EmbeddedFmu *)user)->library, name);
}

static void close_library(void *library) { FreeLibrary(library); }
#else
#include <dlfcn.h>
#include <unistd.h>
#ifdef __APPLE__
#define PLATFORM ARCHITECTURE "-darwin"
#else
#define PLATFORM ARCHITECTURE "-linux"
#endif

static bool remove_file(const char *path) { return unlink(path) == 0; }

static bool make_copy(const char *binary, char *copy) {
    char block[8192];
    if (snprintf(copy, PATH_SIZE, "%s-XXXXXX", binary) >= PATH_SIZE) return false;
    const int target = mkstemp(copy);
    if (target < 0) return false;
    FILE *source = fopen(binary, "rb");
    bool sound = source != NULL;
    while (sound && !feof(source)) {
        const size_t count = fread(block, 1, sizeof block, source);
        sound = !ferror(source) && write(target, block, count) == (ssize_t)count;
    }
    if (source) fclose(source);
    if (close(target) == 0 && sound) return true;
    remove_file(copy);
    return false;
}

static bool is_loaded(const char *binary) {
    void *library = dlopen(binary, RTLD_LAZY | RTLD_NOLOAD);
    if (library) dlclose(library);
    return library != NULL;
}

static void *open_library(const char *path, char *why) {
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library) snprintf(why, TEXT_SIZE, "%s", dlerror());
    return library;
}

static Function lookup(void *user, const char *name) {
    union {
        void *address;
        Function function;
    } symbol = {dlsym(((EmbeddedFmu *)user)->library, name)};
    return symbol.function;
}

static void close_library(void *library) { dlclose(library); }
#endif

static int hex_digit(char c) {
    static const char digits[] = "0123456789abcdef0123456789ABCDEF";
    const char *found = c ? strchr(digits, c) : NULL;
    return found ? (int)(found - digits) % 16 : -1;
}

/* Importers write file:/a, file:///a, file://localhost/a, file:///C:/a or file://C:/a. */
static const char *after_scheme(const char *uri) {
    const char *path = uri + strlen("file:");
    if (strncmp(path, "//localhost/", 12) == 0) path += 11;
    else if (strncmp(path, "///", 3) == 0) path += 2;
#ifdef _WIN32
    const char *drive = path + strspn(path, "/");
    if (drive[0] && (drive[1] == ':' || strncmp(drive + 1, "%3A", 3) == 0)) return drive;
#endif
    return path;
}

static bool to_path(const char *location, char *path) {
    const bool is_uri = strncmp(location, "file:", 5) == 0;
    size_t size = 0;
    for (const char *c = is_uri ? after_scheme(location) : location; *c; c++) {
        if (size + 1 == PATH_SIZE) return false;
        path[size++] = *c;
        if (!is_uri || *c != '%' || hex_digit(c[1]) < 0 || hex_digit(c[2]) < 0) continue;
        path[size - 1] = (char)(16 * hex_digit(c[1]) + hex_digit(c[2]));
        c += 2;
    }
    while (size && (path[size - 1] == '/' || path[size - 1] == '\\')) size--;
    path[size] = '\0';
    return size > 0;
}

/* With `raw`, only the percent sign is escaped. */
static void to_uri(const char *path, bool raw, char *uri) {
    static const char plain[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
                                "0123456789-._~/:";
    uri += snprintf(uri, 16, "%s", path[0] == '/' ? "file://" : "file:///");
    for (; *path; path++) {
        char c = *path;
#ifdef _WIN32
        if (c == '\\') c = '/';
#endif
        const bool as_it_is = raw ? c != '%' : strchr(plain, c) != NULL;
        uri += snprintf(uri, 4, as_it_is ? "%c" : "%%%02X", (unsigned char)c);
    }
}

static void log_fmi2(void *user, fmi2String name, fmi2Status status, fmi2String category,
                     fmi2String format, ...) {
    EmbeddedFmu *self = user;
    va_list arguments;
    (void)name, (void)category;
    if (!self || !format || status == fmi2OK) return;
    va_start(arguments, format);
    vsnprintf(self->log, sizeof self->log, format, arguments);
    va_end(arguments);
}

static void log_fmi3(void *user, fmi3Status status, fmi3String category, fmi3String message) {
    if (message) log_fmi2(user, "", (fmi2Status)status, category, "%s", message);
}

/* Call a function of the standard, or give `otherwise` if the binary lacks it. */
#define TRY(name, otherwise, ...)                                                                  \
    (lookup(self, #name) ? ((name##TYPE *)lookup(self, #name))(__VA_ARGS__) : otherwise)

/* False if a fatal status has forbidden freeing it. */
static bool free_instance(EmbeddedFmu *self) {
    bool sound = self->instance != NULL;
    if (sound && self->running)
        sound = self->is_fmi2 ? TRY(fmi2Terminate, fmi2OK, self->instance) != fmi2Fatal
                              : TRY(fmi3Terminate, fmi3OK, self->instance) != fmi3Fatal;
    if (sound && self->is_fmi2) TRY(fmi2FreeInstance, (void)0, self->instance);
    else if (sound) TRY(fmi3FreeInstance, (void)0, self->instance);
    self->instance = NULL;
    self->running = false;
    return sound;
}

static void *instantiate(EmbeddedFmu *self) {
    const char *name = self->identifier, *token = self->token, *resources = self->resources;
    if (self->is_fmi2)
        return TRY(fmi2Instantiate, NULL, name,
                   self->co_simulation ? fmi2CoSimulation : fmi2ModelExchange, token, resources,
                   &self->callbacks, fmi2False, fmi2False);
    if (self->co_simulation)
        return TRY(fmi3InstantiateCoSimulation, NULL, name, token, resources, false, false, false,
                   false, NULL, 0, self, log_fmi3, NULL);
    return TRY(fmi3InstantiateModelExchange, NULL, name, token, resources, false, false, self,
               log_fmi3);
}

static bool new_instance(EmbeddedFmu *self) {
    const size_t count = self->n_log_categories;
    void *instance = self->instance = instantiate(self);
    if (!instance || !count) return instance != NULL;
    /* Some FMUs report no error unless asked. */
    if (self->is_fmi2)
        TRY(fmi2SetDebugLogging, fmi2OK, instance, fmi2True, count, self->log_categories);
    else TRY(fmi3SetDebugLogging, fmi3OK, instance, true, count, self->log_categories);
    return true;
}

static bool refuse(EmbeddedFmu *self, const char *why) {
    if (!self->log[0]) snprintf(self->log, sizeof self->log, "%s", why);
    return false;
}

static bool load(EmbeddedFmu *self) {
    const char *binary = self->binary;
    /* Beside the original, where the libraries that it needs are. */
    const bool copied = self->copied = make_copy(binary, self->copy);
    if (!copied) self->copy[0] = '\0';
    if (!copied && is_loaded(binary))
        return refuse(self, "a second instance needs a copy of its binary, and none can be "
                            "written. Unpack this FMU to a folder that is writable, or twice.");
    self->library = open_library(copied ? self->copy : binary, self->log);
    const bool opened = self->library && new_instance(self);
    /* Only Windows needs the file while it is loaded. */
    if (copied && remove_file(self->copy)) self->copy[0] = '\0';
    return opened || refuse(self, "It refused to be instantiated.");
}

/* What could not be terminated may have left the binary's globals in any state. */
static bool restart(void *user) {
    EmbeddedFmu *self = user;
    const bool terminates = self->running, lost = !free_instance(self);
    if (!lost && (terminates || self->needs_tool || !self->copied)) return new_instance(self);
    if (!lost) close_library(self->library);
    if (self->copy[0]) remove_file(self->copy);
    return load(self);
}

bool embedded_open(EmbeddedFmu *self, const Entry *entries, const char *resources, Pool *pool) {
    const Spec spec = spec_open(entries, pool);
    const size_t count = spec_count(&spec, "platforms");
    const char *const *platforms = spec_texts(&spec, "platforms", count);
    const char *const *binaries = spec_texts(&spec, "binaries", count);
    const bool raw_uri = spec_number(&spec, "raw_uri") != 0;
    self->host = (Host){self, lookup, restart, &self->instance, &self->running, {NULL, NULL}, NULL};
    self->callbacks = (fmi2CallbackFunctions){log_fmi2, calloc, free, NULL, self};
    self->identifier = spec_text(&spec, "identifier");
    self->token = spec_text(&spec, "token");
    self->n_log_categories = spec_count(&spec, "log_categories");
    self->log_categories = spec_texts(&spec, "log_categories", self->n_log_categories);
    self->is_fmi2 = spec_number(&spec, "major") == 2;
    self->co_simulation = spec_number(&spec, "co_simulation") != 0;
    self->needs_tool = spec_number(&spec, "needs_tool") != 0;
    if (!spec_close(&spec, self->log)) return false;

    char folder[PATH_SIZE], inner[PATH_SIZE];
    size_t ours = 0;
    while (ours < count && strcmp(platforms[ours], PLATFORM) != 0) ours++;
    if (ours == count) return refuse(self, "it has no binary for " PLATFORM ".");
    if (!to_path(resources, folder) ||
        snprintf(self->binary, PATH_SIZE, "%s/model/%s", folder, binaries[ours]) >= PATH_SIZE ||
        snprintf(inner, PATH_SIZE, "%s/model/resources", folder) >= PATH_SIZE)
        return refuse(self, "the importer gave no usable location of the folder `resources`.");
    if (self->is_fmi2) to_uri(inner, raw_uri, self->resources);
    else snprintf(self->resources, sizeof self->resources, "%s/", inner);
    return load(self);
}

void embedded_close(EmbeddedFmu *self) {
    /* After a fatal error, or with a tool inside, the binary may have left threads running. */
    if (free_instance(self) && !self->needs_tool) close_library(self->library);
    if (self->copy[0]) remove_file(self->copy);
}
