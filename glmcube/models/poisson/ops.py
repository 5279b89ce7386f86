"""The kernels as differentiable PyTensor operations.

Written with PyTensor's own Cholesky and matrix products, the same graph takes a minute to
compile, and several times as long for each gradient.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from glmcube.models.native import jit
from glmcube.models.poisson import kernels

# PyTensor's compile cache must not outlive a change of the kernels.
_KERNEL_VERSION = zlib.crc32(Path(kernels.__file__).read_bytes())


@jit
def _whiten(scale: Any, u: Any, hessian: Any, eta: Any) -> Any:
    z, log_jacobian, lower = kernels.whiten(scale, u, hessian, eta)
    return z, np.array(log_jacobian), lower


@jit
def _backward(scale: Any, hessian: Any, eta: Any, z: Any, lower: Any, d_z: Any, d_log: Any) -> Any:
    return kernels.whiten_backward(scale, hessian, eta, z, lower, d_z, d_log.item())


_KERNELS = {"whiten": _whiten, "whiten_backward": _backward}


class DifferentiableOp(Op):
    """An operation whose `backward` is PyTensor 2's `L_op` and PyTensor 3's `pullback`."""

    def backward(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """The cotangents of the inputs."""
        raise NotImplementedError

    def L_op(self, *arguments: Any) -> list[Any]:  # type: ignore[override]
        return self.backward(*arguments)

    def pullback(self, *arguments: Any) -> list[Any]:  # type: ignore[override, unused-ignore]
        return self.backward(*arguments)


class _Kernel(DifferentiableOp):
    """The function of `kernels` called `kernel`, whose results have these `ranks`."""

    __props__ = ()
    kernel: str
    ranks: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor_variable(each) for each in inputs], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        results = _KERNELS[self.kernel](*map(np.asarray, inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def _no_gradient(self, inputs: list[Any], first: int) -> list[Any]:
        return [grad_not_implemented(self, k, inputs[k]) for k in range(first, len(inputs))]


class _Whiten(_Kernel):
    """`kernels.whiten`, differentiable in the scales and u."""

    kernel, ranks = "whiten", (1, 0, 2)

    def backward(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        scale, _, hessian, eta = inputs
        given = [
            output.zeros_like() if isinstance(each.type, DisconnectedType) else each
            for output, each in zip(outputs[:2], cotangents, strict=False)
        ]
        derivatives: Any = _WhitenBackward()(scale, hessian, eta, outputs[0], outputs[2], *given)
        return [*derivatives, *self._no_gradient(inputs, 2)]


class _WhitenBackward(_Kernel):
    kernel, ranks = "whiten_backward", (1, 1)


whiten: Any = _Whiten()


@register_funcify_default_op_cache_key(_Kernel)
def _compiled_kernel(op: _Kernel, **_: Any) -> tuple[Any, int]:
    return _KERNELS[op.kernel], _KERNEL_VERSION
