"""Fuzz `load_estimator` with atheris, which is not among the project's dependencies.

    python tools/fuzz_loader.py bytes -max_total_time=120
    python tools/fuzz_loader.py members -max_total_time=120

``bytes`` mutates whole files. ``members`` edits the arrays and their headers, and packs them with
valid checksums. A file must raise ValueError or load, and then predict or raise ValueError.
Further arguments go to libFuzzer.
"""

import io
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["linvex._minimax", "linvex._validation"]):
    import linvex as lx

SAVED = Path(__file__).parents[1] / "tests/minimax/saved"
NUMBERS = [0, -1, 1, 2, 0.5, 5e-324, 1e-300, 1e-160, 1e160, 1e300, 1.7e308, np.inf, np.nan, 2**40]
DTYPES = ["?", "i1", "u8", ">i8", "f2", "f4", ">f8", "g", "c16", "U3", "S3", "M8[s]", "i4,f8"]
SIDES = [0, 1, 2, 3, 4, 6, 50]


def designs() -> list[dict[str, np.ndarray]]:
    A = np.cos(np.arange(12.0) ** 2).reshape(4, 3)
    dense = lx.Ellitope.from_factors([A[:2], A[2:]], p=2)
    estimators = [
        lx.design_linear(A, dense, 0.1),
        lx.design_polyhedral(A, dense, 0.1, B=A[:2]),
        lx.design_polyhedral(A, lx.Ellitope.box(3), 0.1),
        lx.design_polyhedral(A[:2], lx.Ellitope.lp_ball(3, 4) & dense, 0.1),
        *map(lx.load_estimator, sorted(SAVED.glob("*-v2.npz"))),
    ]
    return [estimator.__getstate__() for estimator in estimators]


def try_file(content: bytes, path: Path) -> None:
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="error"):
            estimator = lx.load_estimator(path)
    except ValueError:
        return
    repr(estimator)
    options = {"max_iter": 30, "n_threads": 1} if hasattr(estimator, "recover") else {}
    try:
        estimator.predict(np.outer([0.1, 100], np.ones(estimator.contrast.shape[0])), **options)
    except ValueError:
        return


def changed(array: np.ndarray, source: atheris.FuzzedDataProvider) -> np.ndarray:
    choice, number = source.ConsumeIntInRange(0, 3), source.PickValueInList(NUMBERS)
    if choice == 0:
        return array.astype(source.PickValueInList(DTYPES))
    if choice == 1:
        ndim = source.ConsumeIntInRange(0, 3)
        return np.resize(array, [source.PickValueInList(SIDES) for _ in range(ndim)])
    if choice == 2:
        return np.asarray(array * number).astype(array.dtype)
    array = array.copy()
    array.flat[source.ConsumeIntInRange(0, array.size)] = number
    return array


def packed(arrays: dict[str, np.ndarray], source: atheris.FuzzedDataProvider) -> bytes:
    arrays, names = dict(arrays), list(arrays)
    for _ in range(source.ConsumeIntInRange(0, 4)):
        name = source.PickValueInList(names)
        try:
            arrays[name] = changed(arrays[name], source)
        except (ValueError, TypeError, IndexError, OverflowError):
            continue  # NumPy cannot make this change
    file, spliced = io.BytesIO(), source.PickValueInList([None] * len(names) + names)
    compression = source.PickValueInList([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
    with zipfile.ZipFile(file, "w", compression) as archive:
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, array)
            if name == spliced:
                member.seek(source.ConsumeIntInRange(0, member.tell()))
                member.write(source.ConsumeBytes(source.ConsumeIntInRange(1, 24)))
            archive.writestr(f"{name}.npy", member.getvalue())
    return file.getvalue()


def main(folder: Path) -> None:
    program, mode, *flags = sys.argv
    samples, corpus = designs(), folder / "corpus"
    corpus.mkdir()
    warnings.simplefilter("ignore")

    def try_bytes(data: bytes) -> None:
        try_file(data, folder / "trial.npz")

    def try_members(data: bytes) -> None:
        source = atheris.FuzzedDataProvider(data)
        try_bytes(packed(source.PickValueInList(samples), source))

    if mode == "bytes":
        for index, arrays in enumerate(samples):
            np.savez(corpus / f"plain-{index}", **arrays)
            np.savez_compressed(corpus / f"compressed-{index}", **arrays)
    limits = ["-timeout=20", "-rss_limit_mb=1000", "-len_control=0"]
    target = {"bytes": try_bytes, "members": try_members}[mode]
    atheris.Setup([program, str(corpus), *limits, *flags], target)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
