/* An enzyme treated with puromycin: the concentration of its substrate in parts per million, and
 * the initial rate of the reaction in counts/min/min. Measured by Treloar (1974), printed in Bates
 * and Watts, Nonlinear Regression Analysis and Its Applications (1988), and distributed in R's
 * datasets package under the name Puromycin. */
#ifndef PUROMYCIN_H
#define PUROMYCIN_H

enum { PUROMYCIN_RUNS = 12 };

static const float puromycin_concentration[PUROMYCIN_RUNS] = {
    0.02F, 0.02F, 0.06F, 0.06F, 0.11F, 0.11F, 0.22F, 0.22F, 0.56F, 0.56F, 1.1F, 1.1F};
static const float puromycin_rate[PUROMYCIN_RUNS] = {76,  47,  97,  107, 123, 139,
                                                     159, 152, 191, 201, 207, 200};

#endif
