/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CHART_H
#define LAZYCTRL_CHART_H 1

/* Line charts in SVG, for a page that has CHART_CSS in its style sheet.  Both
 * axes start at 0.  Labels are markup, so they must not come from input. */

#include <stdbool.h>
#include <stddef.h>

struct ds;

#define CHART_MAX_LINES 4
#define CHART_MAX_POINTS 64

/* Lines differ in their dashes too, for print and for color blindness. */
#define CHART_CSS                                                       \
    "svg{width:100%;font-size:12px}\n"                                  \
    "svg text{fill:currentColor}\n"                                     \
    "svg .grid{stroke:#8884}\n"                                         \
    "svg .line{fill:none;stroke-width:2;stroke-linejoin:round}\n"       \
    "svg .dot{fill:#0072b2}\n"                                          \
    "svg .s0{stroke:#888;stroke-dasharray:2 3}\n"                       \
    "svg .s1{stroke:#d55e00;stroke-dasharray:9 3 2 3}\n"                \
    "svg .s2{stroke:#009e73;stroke-dasharray:6 4}\n"                    \
    "svg .s3{stroke:#0072b2}\n"

struct chart_line {
    const char *name;           /* Null if there is no such line. */
    double y[CHART_MAX_POINTS];
};

struct chart {
    const char *x_label, *y_label;
    bool logarithmic;           /* Above 1, on the y axis. */
    bool dots;                  /* Mark each point. */

    size_t n_points;            /* At least 1. */
    double x[CHART_MAX_POINTS]; /* Ascending. */
    struct chart_line lines[CHART_MAX_LINES];   /* The last is solid. */
};

void chart_put_svg(const struct chart *, struct ds *);

#endif /* chart.h */
