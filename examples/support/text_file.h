/* Reads a text file as UTF-8 with \n line ends, however it was saved. */
#ifndef TEXT_FILE_H
#define TEXT_FILE_H

#include "fail.h"
#include <errno.h>
#include <string.h>

enum { TEXT_LIMIT_MIB = 32 };

typedef enum encoding { UTF8, UTF16_LITTLE, UTF16_BIG, LATIN1 } encoding;

typedef struct decoder {
    const unsigned char *at, *end;
    encoding kind;
} decoder;

/* The next character, or -1 if the bytes are not of this encoding. */
static inline long next_character(decoder *from) {
    long code = *from->at++;
    if (from->kind == UTF16_LITTLE || from->kind == UTF16_BIG) {
        if (from->at == from->end) return -1;
        code = from->kind == UTF16_BIG ? code << 8 | *from->at : code | (long)*from->at << 8;
        from->at++;
        return code >= 0xd800 && code < 0xe000 ? '?'
                                               : code; /* only names can hold such characters */
    }
    if (from->kind == LATIN1 || code < 0x80) return code;
    const int more = code >= 0xf0 ? 3 : code >= 0xe0 ? 2 : 1;
    if (code < 0xc2 || code > 0xf4 || from->end - from->at < more) return -1;
    code &= 0x3f >> more;
    for (int i = 0; i < more; i++, from->at++) {
        if ((*from->at & 0xc0) != 0x80) return -1;
        code = code << 6 | (*from->at & 0x3f);
    }
    if (more > 1 && code < 0x800) return -1;
    return (code >= 0xd800 && code < 0xe000) || code >= 0xfffe ? '?' : code;
}

/* Writes the text to out, with typographic spaces and minus signs made plain. Returns 0 if the
 * bytes are not of this encoding. */
static inline int decode_text(char *out, decoder from, const char *path) {
    for (long line = 1, last = 0, code = 0; from.at < from.end; last = code) {
        code = next_character(&from);
        if (code < 0) return 0;
        if (code == 0xfeff || (code == '\n' && last == '\r') ||
            (code == 0x1a && from.at == from.end))
            continue;
        if (code < ' ' && code != '\t' && code != '\n' && code != '\r')
            FAIL("%s: line %ld holds a control character. Save the file as CSV text.", path, line);
        const long plain = code == '\r'                     ? '\n'
                           : code == 0x2212                 ? '-'
                           : code == 0xa0 || code == 0x202f ? ' '
                                                            : code;
        line += plain == '\n';
        if (plain >= 0x800) *out++ = (char)(0xe0 | plain >> 12);
        if (plain >= 0x80)
            *out++ = (char)(plain >= 0x800 ? 0x80 | (plain >> 6 & 0x3f) : 0xc0 | plain >> 6);
        *out++ = (char)(plain >= 0x80 ? 0x80 | (plain & 0x3f) : plain);
    }
    *out = 0;
    return 1;
}

/* UTF-16 is known by its mark or its zeros. Other bytes are UTF-8 if they can be, or else Latin-1:
 * a wrong guess there can misspell a name, but never change a number. */
static inline char *read_text_file(const char *path) {
    const size_t limit = (size_t)TEXT_LIMIT_MIB << 20;
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (!file) FAIL("%s: %s", path, strerror(errno));
    unsigned char *bytes = must_allocate(limit + 1, 1);
    const size_t size = fread(bytes, 1, limit + 1, file);
    if (ferror(file)) FAIL("%s: %s", path, strerror(errno));
    if (file != stdin) fclose(file);
    if (size > limit) FAIL("%s is larger than the limit of %d MiB", path, TEXT_LIMIT_MIB);
    decoder from = {bytes, bytes + size, UTF8};
    if (size > 1 && ((bytes[0] == 0xff && bytes[1] == 0xfe) || !bytes[1])) from.kind = UTF16_LITTLE;
    if (size > 1 && ((bytes[0] == 0xfe && bytes[1] == 0xff) || !bytes[0])) from.kind = UTF16_BIG;
    char *text = must_allocate(size, 2);
    if (!decode_text(text, from, path)) {
        if (from.kind != UTF8) FAIL("%s ends in the middle of a UTF-16 character", path);
        from.kind = LATIN1;
        decode_text(text, from, path);
    }
    free(bytes);
    return text;
}

#endif
