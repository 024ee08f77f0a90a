#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif
#define _DARWIN_C_SOURCE 1

#include "embedded_fmu.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

static bool refuse(Wrapped *self, const char *why) {
    snprintf(self->carried.log, sizeof self->carried.log, "%s", why);
    return false;
}

bool wrapped_open(Wrapped *self, const Spec *layout, const Spec *system, const char *resources) {
    const Spec *member = spec_part(layout, "binary", PLATFORM);
    char folder[PATH_SIZE], binary[PATH_SIZE], inner[PATH_SIZE];
    if (!member->count) return refuse(self, "it has no binary for " PLATFORM ".");
    if (!to_path(resources, folder) ||
        snprintf(binary, PATH_SIZE, "%s/model/%s", folder, member->texts[0]) >= PATH_SIZE ||
        snprintf(inner, PATH_SIZE, "%s/model/resources", folder) >= PATH_SIZE)
        return refuse(self, "the importer gave no usable location of the folder `resources`.");
    const bool raw = spec_number(layout, "raw_uri") != 0;
    if (spec_number(system, "major") == 2) to_uri(inner, raw, self->resources);
    else snprintf(self->resources, sizeof self->resources, "%s/", inner);

    /* Beside the original, where the libraries that it needs are. */
    const bool copied = make_copy(binary, self->copy);
    if (!copied) self->copy[0] = '\0';
    if (!copied && is_loaded(binary))
        return refuse(self, "a second instance needs a copy of its binary, and none can be "
                            "written. Unpack this FMU to a folder that is writable, or twice.");
    const bool opened =
        carried_open(&self->carried, system, copied ? self->copy : binary, self->resources);
    /* Only Windows needs the file while it is loaded. */
    if (copied && remove_file(self->copy)) self->copy[0] = '\0';
    return opened;
}

void wrapped_close(Wrapped *self) {
    if (self->carried.library) carried_close(&self->carried);
    if (self->copy[0]) remove_file(self->copy);
}
