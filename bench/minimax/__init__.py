"""The design of estimators, dense and diagonal, and their use."""

from bench.minimax import dense, images, recovery

CASES = {
    "small": dense.small,
    "large": dense.large,
    "tables": dense.tables,
    "huge": dense.huge,
    "predict": recovery.predict,
    "diagonal": images.diagonal,
    "cosine": images.cosine,
    "polyhedral": images.polyhedral,
}
