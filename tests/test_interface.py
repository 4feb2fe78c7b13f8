"""The public names, which are promised for good, and the direction of the dependencies."""

import inspect
import re
from pathlib import Path

import pytest

import linvex as lx

ROOT = Path(__file__).parents[1]
FAMILIES = {"constrained", "filtering", "minimax", "splitting"}
PUBLIC = {
    lx: """ConvergenceWarning Ellitope Result Status ctl datasets denoise denoise_image
        design_linear design_polyhedral estimate_noise fit_filter fit_modes hankel_approx lasso
        lasso_path load_estimator methods min_norm min_norm_batch min_norm_path norms operators prox
        proxcg risk_of show_config""",
    lx.datasets: """binary_selection block_ellitope coherent_tones heavy_tailed_recovery
        impulse_response matrix_completion modulated_tones overcomplete_dct random_tones
        sparse_recovery subsampled_dct""",
    lx.methods: """AcceleratedCp ActiveSet Admm CSalsa ChambollePock Completion CoordinateDescent
        Ctl Fgm Fista Flips Gram Method
        MirrorProx Newton Pagd Pdhg ProxCg WorkingSet""",
    lx.norms: """Analysis L1 Gauge Group LInf Nuclear TV""",
    lx.operators: """Convolution Dct Diagonal Fourier Gradient Hankel Identity Sampling Wavelet
        stack""",
    lx.prox: """Ball Box PowerLoss blockwise_prox project_l1_ball project_lp_ball
        soft_threshold""",
}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names_are_these_and_are_documented(module):
    assert sorted(module.__all__) == sorted(PUBLIC[module].split())
    assert all(inspect.getdoc(getattr(module, name)) for name in module.__all__)


@pytest.mark.parametrize("family", sorted(FAMILIES))
def test_no_python_family_imports_another(family):
    source = "".join(path.read_text() for path in (ROOT / f"python/linvex/_{family}").rglob("*.py"))
    assert source
    assert set(re.findall(r"linvex\._(\w+)", source)) & {*FAMILIES, "denoising"} <= {family}


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("runtime", set()),
        ("operators", {"runtime"}),
        ("prox", {"runtime"}),
        ("methods", {"runtime", "operators", "prox"}),
        *((family, {"runtime", "operators", "prox", "methods"}) for family in sorted(FAMILIES)),
        ("denoising", {"runtime", "operators", "prox", "methods", "constrained", "filtering"}),
        ("modes", {"runtime", "splitting"}),
    ],
)
def test_headers_include_only_lower_layers(folder, allowed):
    headers = (ROOT / "cpp/include/linvex" / folder).rglob("*.hpp")
    source = "".join(path.read_text() for path in headers)
    assert set(re.findall(r'#include "linvex/(\w+)/', source)) - allowed == {folder}
