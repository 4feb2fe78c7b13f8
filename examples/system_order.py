"""Denoise an impulse response, fill its gaps, and read the order of the system off it."""

import numpy as np
from common import panels, save

import linvex as lx

response = lx.datasets.impulse_response(301, modes=3, sigma=0.3, seed=2)
observed = np.arange(301) // 10 % 4 != 2
y = np.where(observed, response.y, np.nan)

# The order is guessed generously: the nuclear norm drops what the data do not need.
radius = 0.9 * lx.hankel_approx(y, order=8, observed=observed).radius
result = lx.hankel_approx(y, radius, observed=observed)
order = (
    np.argmax(
        result.singular_values[:12]
        / result.singular_values[1:13].clip(0.01 * result.singular_values[0])
    )
    + 1
)
print(result, f"order {order}")

figure, axes = panels(1, 2)
axes[0].plot(response.x[:80], "k", linewidth=0.7, label="true")
axes[0].plot(y[:80], ".", color="0.6", label="observed")
axes[0].plot(result.x[:80], label="estimate")
axes[0].legend(fontsize="small")
H = lx.operators.Hankel(301)
zero_filled = np.linalg.svd((H @ np.nan_to_num(y)).reshape(H.matrix_shape), compute_uv=False)
axes[1].plot(range(1, 21), zero_filled[:20], "o", color="0.6", label="data")
axes[1].plot(range(1, 21), result.singular_values[:20], "o", label="estimate")
axes[1].set(title=f"singular values: order {order}", xticks=range(2, 21, 2))
axes[1].legend()
save(figure, "system_order")
