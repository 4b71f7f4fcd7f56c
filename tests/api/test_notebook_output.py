"""How results are shown in a notebook."""

import alf_ray


def test_names_stay_text_in_a_notebook():
    problem = alf_ray.Problem.from_arrays([-1, -2], [1, 1], "<=", 1, name="<b>")
    html = alf_ray.fit(problem, points=8)._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
