// Times hmala_proposal against the same proposal built with Eigen, by its symmetric eigensolver and
// by its matrix exponential. Eigen's matrices are sized at run time, as ours are, and allocated
// once.
#include "../../hmala.h"
#include "../timing.h"
#include <Eigen/Dense>
#include <cmath>
#include <unsupported/Eigen/MatrixFunctions>
#include <vector>

using Eigen::MatrixXd;
using Eigen::VectorXd;

namespace {

struct problem {
    int n;
    double delta;
    MatrixXd hessian, factor, first, second, third;
    VectorXd gradient, shift, values;
    Eigen::SelfAdjointEigenSolver<MatrixXd> eigen;
    Eigen::PartialPivLU<MatrixXd> lu;
    Eigen::LLT<MatrixXd> llt;
    std::vector<unsigned char> work;
};

// A Hessian as whitening leaves it, with eigenvalues spread over about -2.5 to -0.5.
problem make_problem(int n, double delta) {
    hmala_rng rng;
    hmala_rng_seed(&rng, 1);
    const auto normal = [&rng]() { return hmala_rng_normal(&rng); };
    const MatrixXd root = MatrixXd::NullaryExpr(n, n, normal);
    problem made = {};
    made.n = n;
    made.delta = delta;
    made.hessian = -0.5 * (MatrixXd::Identity(n, n) + root * root.transpose() / n);
    made.gradient = VectorXd::NullaryExpr(n, normal);
    made.factor = MatrixXd::Zero(n, n);
    made.shift = VectorXd::Zero(n);
    made.work.resize(hmala_work_size(n));
    return made;
}

void by_hmala(void *state) {
    problem &p = *static_cast<problem *>(state);
    hmala_proposal(p.shift.data(), p.factor.data(), p.gradient.data(), p.hessian.data(), p.delta,
                   p.n, p.work.data(), p.work.size());
}

void by_eigensolver(void *state) {
    problem &p = *static_cast<problem *>(state);
    const MatrixXd &vectors = p.eigen.compute(p.hessian).eigenvectors();
    p.values.noalias() = vectors.transpose() * p.gradient;
    p.first = vectors;
    for (int i = 0; i < p.n; i++) {
        const double value = p.eigen.eigenvalues()[i], growth = std::expm1(value * p.delta / 2);
        p.values[i] *= growth / value;
        p.first.col(i) *= growth * (growth + 2) / value;
    }
    p.shift.noalias() = vectors * p.values;
    p.second.noalias() = p.first * vectors.transpose();
    p.llt.compute(p.second);
}

// The paper's own formulas, which need an invertible Hessian.
void by_exponential(void *state) {
    problem &p = *static_cast<problem *>(state);
    p.third = p.hessian * (p.delta / 2);
    p.first = p.third.exp();
    p.third = p.first - MatrixXd::Identity(p.n, p.n);
    p.second = p.lu.compute(p.hessian).solve(p.third);
    p.shift.noalias() = p.second * p.gradient;
    p.third = p.second;
    p.third.noalias() += p.first * p.second;
    p.llt.compute(p.third);
}

bool agrees(problem &p, void (*route)(void *)) {
    by_hmala(&p);
    const VectorXd shift = p.shift;
    route(&p);
    return shift.isApprox(p.shift, 1e-10) &&
           p.factor.transpose().isApprox(MatrixXd(p.llt.matrixL()), 1e-10);
}

} // namespace

int main() {
    printf("Microseconds for one proposal, against Eigen %d.%d.%d.\n\n", EIGEN_WORLD_VERSION,
           EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
    puts("| d | ours | eigensolver | expm | ratio at delta = 4 | at 1 | at 16 |");
    puts("| --- | --- | --- | --- | --- | --- | --- |");
    for (const int n : {1, 2, 3, 4, 5, 7, 8, 9, 11, 13, 15, 16, 17, 24, 32, 33, 48, 64}) {
        for (const int delta : {4, 1, 16}) {
            problem p = make_problem(n, delta);
            if (!agrees(p, by_eigensolver) || !agrees(p, by_exponential))
                return fputs("the proposals differ\n", stderr), 1;
            const double ours = seconds_each(by_hmala, &p),
                         eigen = seconds_each(by_eigensolver, &p);
            const double exponential = seconds_each(by_exponential, &p);
            if (delta == 4)
                printf("| %d | %.3g | %.3g | %.3g |", n, 1e6 * ours, 1e6 * eigen,
                       1e6 * exponential);
            printf(" %.1f |", std::fmin(eigen, exponential) / ours);
        }
        puts("");
    }
    return 0;
}
