"""The kernels with which a score distribution is made continuous."""

from bayespsy.equating.methods.kernels import gaussian, logistic, uniform

KERNELS = {
    "gaussian": gaussian.KERNEL,
    "logistic": logistic.KERNEL,
    "uniform": uniform.KERNEL,
    "stdgaussian": gaussian.UNSHRUNK,
}
