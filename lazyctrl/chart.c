/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "chart.h"

#include <math.h>

#include "openvswitch/dynamic-string.h"
#include "util.h"

/* The picture, and the plot within it. */
#define WIDTH 520
#define HEIGHT 300
#define LEFT 62
#define RIGHT 504
#define TOP 34
#define BOTTOM 256

#define MAX_STEPS 6
#define LEGEND_WIDTH 110

/* Ticks are at 0 and then either at multiples of 'step' or, if that is 0, at
 * powers of 10. */
struct axis {
    double step;
    int n_steps;
};

/* Returns an axis that reaches 'max', in round, whole steps. */
static struct axis
linear_axis(double max)
{
    static const double factors[] = { 2, 2.5, 2 };
    double step = 1;

    for (size_t i = 0; max > step * MAX_STEPS; i++) {
        step *= factors[i % ARRAY_SIZE(factors)];
    }
    return (struct axis) { step, MAX(ceil(max / step), 1) };
}

static struct axis
logarithmic_axis(double max)
{
    return (struct axis) { 0, max > 1 ? ceil(log10(max)) + 1 : 1 };
}

static double
tick_value(const struct axis *axis, int i)
{
    return axis->step || !i ? i * axis->step : pow(10, i - 1);
}

/* Returns where 'value' is, if 'axis' runs from 'start' to 'end'. */
static double
locate(const struct axis *axis, double value, int start, int end)
{
    double steps = (axis->step ? value / axis->step
                    : value > 1 ? log10(value) + 1 : value);

    return start + (end - start) * steps / axis->n_steps;
}

static void
put_tick_label(double value, double x, double y, const char *anchor,
               struct ds *s)
{
    static const char *const prefixes[] = { "", "k", "M", "G", "T" };
    size_t i = 0;

    for (; value >= 1000 && i + 1 < ARRAY_SIZE(prefixes); i++) {
        value /= 1000;
    }
    ds_put_format(s, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"%s\">%g%s"
                  "</text>\n", x, y, anchor, value, prefixes[i]);
}

static void
put_axes(const struct chart *chart, const struct axis *x_axis,
         const struct axis *y_axis, struct ds *s)
{
    for (int i = 0; i <= x_axis->n_steps; i++) {
        double value = tick_value(x_axis, i);
        double x = locate(x_axis, value, LEFT, RIGHT);

        ds_put_format(s, "<path class=\"grid\" d=\"M%.1f %dV%d\"/>",
                      x, TOP, BOTTOM);
        put_tick_label(value, x, BOTTOM + 17, "middle", s);
    }
    for (int i = 0; i <= y_axis->n_steps; i++) {
        double value = tick_value(y_axis, i);
        double y = locate(y_axis, value, BOTTOM, TOP);

        ds_put_format(s, "<path class=\"grid\" d=\"M%d %.1fH%d\"/>",
                      LEFT, y, RIGHT);
        put_tick_label(value, LEFT - 7, y + 4, "end", s);
    }
    ds_put_format(s, "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">%s"
                  "</text>\n", (LEFT + RIGHT) / 2, HEIGHT - 6, chart->x_label);
    ds_put_format(s, "<text transform=\"translate(13 %d) rotate(-90)\" "
                  "text-anchor=\"middle\">%s%s</text>\n", (TOP + BOTTOM) / 2,
                  chart->y_label, chart->logarithmic ? " (log scale)" : "");
}

static void
put_line(const struct chart *chart, int index, const struct axis *x_axis,
         const struct axis *y_axis, struct ds *s)
{
    struct ds dots = DS_EMPTY_INITIALIZER;

    ds_put_format(s, "<path class=\"line s%d\" d=\"", index);
    for (size_t i = 0; i < chart->n_points; i++) {
        double value = chart->lines[index].y[i];
        double x = locate(x_axis, chart->x[i], LEFT, RIGHT);
        double y = locate(y_axis, value, BOTTOM, TOP);

        ds_put_format(s, "%c%.1f %.1f", i ? 'L' : 'M', x, y);
        if (chart->dots) {
            ds_put_format(&dots, "<circle class=\"dot\" cx=\"%.1f\" "
                          "cy=\"%.1f\" r=\"3.5\"><title>%g: %.1f</title>"
                          "</circle>\n", x, y, chart->x[i], value);
        }
    }
    ds_put_format(s, "\"/>\n%s", ds_cstr(&dots));
    ds_destroy(&dots);
}

static double
highest_value(const struct chart *chart)
{
    double max = 0;

    for (int i = 0; i < CHART_MAX_LINES; i++) {
        for (size_t j = 0; chart->lines[i].name && j < chart->n_points; j++) {
            max = MAX(max, chart->lines[i].y[j]);
        }
    }
    return max;
}

void
chart_put_svg(const struct chart *chart, struct ds *s)
{
    double max = highest_value(chart);
    struct axis x_axis = linear_axis(chart->x[chart->n_points - 1]);
    struct axis y_axis = (chart->logarithmic ? logarithmic_axis(max)
                          : linear_axis(max));
    int legend = LEFT;

    ds_put_format(s, "<svg viewBox=\"0 0 %d %d\" role=\"img\" "
                  "aria-label=\"%s against %s\">\n", WIDTH, HEIGHT,
                  chart->y_label, chart->x_label);
    put_axes(chart, &x_axis, &y_axis, s);
    for (int i = 0; i < CHART_MAX_LINES; i++) {
        if (chart->lines[i].name) {
            put_line(chart, i, &x_axis, &y_axis, s);
            ds_put_format(s, "<path class=\"line s%d\" d=\"M%d 14h28\"/>"
                          "<text x=\"%d\" y=\"18\">%s</text>\n",
                          i, legend, legend + 34, chart->lines[i].name);
            legend += LEGEND_WIDTH;
        }
    }
    ds_put_cstr(s, "</svg>\n");
}
