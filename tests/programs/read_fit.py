"""Loads what write_fit.c wrote with cmdstanpy, ArviZ and CmdStan, and compares the summaries."""

import glob
import os
import re
import subprocess
import sys

import arviz
import cmdstanpy
import numpy

folder, cmdstan = sys.argv[1:]
cmdstanpy.set_cmdstan_path(cmdstan)


def files(stem):
    return sorted(glob.glob(os.path.join(folder, stem + "-*.csv")))


# These tools fold after they drop an odd chain's middle draw, which moves R-hat slightly.
def agree(ours, theirs):
    numpy.testing.assert_allclose(numpy.array(theirs, dtype=float), ours, rtol=1e-4)


with open(os.path.join(folder, "summary.txt")) as summary:
    *rows, last = [line.split() for line in summary]
divergent = int(last[1])

fit = cmdstanpy.from_csv(files("fit"))
posterior = arviz.from_cmdstanpy(fit).posterior
table = fit.summary(sig_figs=12)  # by CmdStan's stansummary
assert fit.draws().shape == (501, 4, 7 + 11)
for name, *numbers in rows:
    ours = [float(number) for number in numbers]
    name = re.sub(r"^L\[(.),(.)\]$", r"L_\1_\2", name)  # the ragged array is written flat
    stem, *indices = re.findall(r"\w+", name)
    x = posterior[stem].values[(..., *(int(index) - 1 for index in indices))]
    assert abs(x.mean() - ours[0]) < 1e-6 * ours[1]
    agree(ours, [x.mean(), x.std(ddof=1), arviz.mcse(x), arviz.rhat(x), arviz.ess(x),
                 arviz.ess(x, method="tail", prob=(0.05, 0.95)),
                 *numpy.quantile(x, [0.05, 0.5, 0.95])])
    # CmdStan has its own rules for quantiles and for the MCSE.
    mean, sd, _, rhat, ess_bulk, *_ = ours
    agree([mean, sd, rhat, ess_bulk], table.loc[name, ["Mean", "StdDev", "R_hat", "ESS_bulk"]])
odd = posterior["odd"].values
assert numpy.isnan(odd).any() and numpy.isposinf(odd).any() and numpy.isneginf(odd).any()

funnel = cmdstanpy.from_csv(files("funnel"))
flags = arviz.from_cmdstanpy(funnel).sample_stats["diverging"].values
assert divergent > 0 and flags.sum() == divergent
# cmdstanpy 1.3 leaves each chain's first draw out of its own count, in Stan's files too.
assert flags[:, 1:].sum() <= funnel.divergences.sum() <= divergent
assert funnel.max_treedepths.sum() == 0
diagnosis = subprocess.run([os.path.join(cmdstan, "bin", "diagnose"), *files("funnel")],
                           check=True, capture_output=True, text=True).stdout
assert re.search(rf"^{divergent} of 4000 .* ended with a divergence", diagnosis, re.M), diagnosis

cold = cmdstanpy.from_csv(os.path.join(folder, "cold-*.csv"))
assert arviz.from_cmdstanpy(cold).posterior["x"].shape == (4, 50, 2)
assert numpy.isfinite(cold.summary().loc["x[1]", "Mean"])
