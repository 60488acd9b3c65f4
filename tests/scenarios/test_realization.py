import numpy as np
import pytest

import mmpgd

PROBLEM = mmpgd.Problem(pool=mmpgd.Pool(pilots=np.eye(3)), received=np.ones((3, 2)), noise_variance=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"active": [0, 2]}, r"not indices.*N=3"),
        ({"active": [0, 1, 2]}, "True or False"),
        ({"active": [1, 0, 0], "channels": np.ones((1, 2))}, r"shape \(N=3, M=2\)"),
        ({"active": [1, 0, 0], "channels": np.ones((3, 2))}, "row of zeros .* device 1"),
        ({"active": [1, 0, 0], "chanels": None}, "Did you mean 'channels'"),
    ],
)
def test_a_wrong_answer_is_refused(given, message):
    with pytest.raises(mmpgd.InputError, match=message):
        mmpgd.Realization(problem=PROBLEM, **given)
