/* A thermometer's readings in degrees Celsius, one a second from time 0. They are simulated, as
 * 37.2 - 9 exp(-time / 12) plus normal noise with the sd below, and rounded to two places. */
#ifndef PROBE_H
#define PROBE_H

#define PROBE_NOISE 0.2F

enum { PROBE_READINGS = 30 };

static const float probe_reading[PROBE_READINGS] = {
    28.46F, 29.21F, 29.59F, 30.04F, 30.53F, 31.27F, 31.54F, 31.89F, 32.62F, 32.98F,
    33.40F, 33.42F, 33.89F, 34.14F, 34.10F, 34.73F, 34.89F, 35.50F, 35.23F, 35.32F,
    35.75F, 35.68F, 35.94F, 35.80F, 36.03F, 36.28F, 36.31F, 36.28F, 36.11F, 36.49F};

#endif
