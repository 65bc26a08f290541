/* Just enough SVG for plots with labelled axes. It needs the C locale, which is the default. */
#ifndef SVG_H
#define SVG_H

#include <math.h>
#include <stdio.h>

enum { SVG_COLOURS = 6 };

/* Okabe and Ito's palette, which colour-blind readers can tell apart. */
static inline const char *svg_colour(int index) {
    static const char *const colours[SVG_COLOURS] = {"#0072b2", "#e69f00", "#009e73",
                                                     "#cc79a7", "#56b4e9", "#d55e00"};
    return colours[index % SVG_COLOURS];
}

typedef struct axis {
    double low, high;
    int logarithmic;
    const char *label; /* NULL for an axis with no ticks */
} axis;

typedef struct plot {
    FILE *file;
    double left, top, width, height; /* in pixels */
    axis x, y;
} plot;

/* Returns NULL, with errno set, if the file cannot be made. */
static inline FILE *svg_open(const char *path, int width, int height) {
    FILE *file = fopen(path, "w");
    if (!file) return NULL;
    fprintf(file,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d' "
            "font-family='sans-serif' font-size='12'>\n<rect width='100%%' height='100%%' "
            "fill='white'/>\n",
            width, height, width, height);
    return file;
}

/* Returns whether everything was written. */
static inline int svg_close(FILE *file) {
    const int written = fputs("</svg>\n", file) >= 0 && !ferror(file);
    return (fclose(file) == 0) & written;
}

/* text is UTF-8, and is never taken as markup. anchor is "start", "middle" or "end". */
static inline void svg_text(FILE *file, double x, double y, const char *anchor, int angle,
                            const char *text) {
    fprintf(file, "<text transform='translate(%.1f %.1f) rotate(%d)' text-anchor='%s'>", x, y,
            angle, anchor);
    for (; *text; text++) {
        if (*text == '<' || *text == '>' || *text == '&')
            fprintf(file, "&#%d;", *text);
        else
            fputc((unsigned char)*text < ' ' ? ' ' : *text, file);
    }
    fputs("</text>\n", file);
}

static inline void svg_key(FILE *file, double x, double y, const char *colour, const char *label) {
    fprintf(file, "<rect x='%.1f' y='%.1f' width='14' height='8' fill='%s'/>\n", x, y - 8, colour);
    svg_text(file, x + 19, y, "start", 0, label);
}

static inline double axis_share(const axis *along, double value) {
    if (along->logarithmic) return log(value / along->low) / log(along->high / along->low);
    return (value - along->low) / (along->high - along->low);
}

static inline double plot_x(const plot *p, double x) {
    return p->left + p->width * axis_share(&p->x, x);
}
static inline double plot_y(const plot *p, double y) {
    return p->top + p->height * (1 - axis_share(&p->y, y));
}

/* Ticks fall on powers of ten, or on multiples of 1, 2 or 5 times one. */
static inline void plot_ticks(const plot *p, const axis *along) {
    const double pixels = along == &p->x ? p->width : 2 * p->height; /* Labels are wide and low. */
    const double rough = (along->high - along->low) / fmin(6, pixels / 35),
                 unit = pow(10, floor(log10(rough)));
    const double step = unit * (rough > 5 * unit   ? 10
                                : rough > 2 * unit ? 5
                                : rough > unit     ? 2
                                                   : 1);
    for (int i = 0; along->label && i < 20; i++) {
        const double value = along->logarithmic ? pow(10, ceil(log10(along->low)) + i)
                                                : step * (ceil(along->low / step) + i);
        char text[32];
        if (!(axis_share(along, value) < 1.001)) break;
        snprintf(text, sizeof text, "%.12g", value);
        if (along == &p->x) {
            fprintf(p->file, "<path d='M%.1f %.1fv%.1f' stroke='#e8e8e8'/>", plot_x(p, value),
                    p->top, p->height);
            svg_text(p->file, plot_x(p, value), p->top + p->height + 15, "middle", 0, text);
        } else {
            fprintf(p->file, "<path d='M%.1f %.1fh%.1f' stroke='#e8e8e8'/>", p->left,
                    plot_y(p, value), p->width);
            svg_text(p->file, p->left - 5, plot_y(p, value) + 4, "end", 0, text);
        }
    }
}

/* The y label stands margin pixels to the left. */
static inline void plot_axes(const plot *p, const char *title, double margin) {
    const double middle = p->left + p->width / 2;
    plot_ticks(p, &p->x);
    plot_ticks(p, &p->y);
    fprintf(p->file,
            "<rect x='%.1f' y='%.1f' width='%.1f' height='%.1f' fill='none' stroke='#444'/>\n",
            p->left, p->top, p->width, p->height);
    svg_text(p->file, middle, p->top - 8, "middle", 0, title);
    if (p->x.label) svg_text(p->file, middle, p->top + p->height + 32, "middle", 0, p->x.label);
    if (p->y.label)
        svg_text(p->file, p->left - margin, p->top + p->height / 2, "middle", -90, p->y.label);
}

/* A path is begun as a line or a filled band, given points to move or draw to, and ended. */
static inline void plot_begin(const plot *p, const char *colour, double width) {
    fprintf(p->file, "<path fill='none' stroke='%s' stroke-width='%g' stroke-linejoin='round' d='",
            colour, width);
}

static inline void plot_begin_band(const plot *p, const char *colour) {
    fprintf(p->file, "<path fill='%s' fill-opacity='0.25' d='", colour);
}

static inline void plot_to(const plot *p, int draw, double x, double y) {
    fprintf(p->file, "%c%.1f %.1f", draw ? 'L' : 'M', plot_x(p, x), plot_y(p, y));
}

static inline void plot_end(const plot *p) { fputs("'/>\n", p->file); }

/* Returns whether the point is inside the axes, and so was drawn. */
static inline int plot_dot(const plot *p, double x, double y, double radius, const char *colour) {
    if (!(x >= p->x.low && x <= p->x.high && y >= p->y.low && y <= p->y.high)) return 0;
    fprintf(p->file, "<circle cx='%.1f' cy='%.1f' r='%g' fill='%s'/>\n", plot_x(p, x), plot_y(p, y),
            radius, colour);
    return 1;
}

static inline void plot_error_bar(const plot *p, double x, double y, double error) {
    if (!plot_dot(p, x, y, 2, "black")) return;
    plot_begin(p, "black", 1);
    plot_to(p, 0, x, fmax(y - error, p->y.low));
    plot_to(p, 1, x, fmin(y + error, p->y.high));
    plot_end(p);
}

#endif
