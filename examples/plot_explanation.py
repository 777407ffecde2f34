"""Draw why a simulated window got its answer: python plot_explanation.py why.html"""

import sys

import plotly.graph_objects as go

import sdstream
from sdstream.simulation import CHANNELS, machine_windows

X, y = machine_windows(201, seed=0)
model = sdstream.fit(X[:200], y[:200], size=128)
why = model.explain(X[200], top=3)

figure = go.Figure(layout={"title": f"{why.label}, confidence {why.confidence:.2f}"})
for name, curve in zip(CHANNELS, why.channels, strict=True):
    figure.add_scatter(x=curve.positions, y=curve.values, name=name, opacity=0.5)
for match in why.matches:
    channel = CHANNELS[match.shapelet.channel]
    name = f"{channel} {match.start}:{match.stop} adds {match.contribution:.3f}"
    figure.add_scatter(x=match.shape.positions, y=match.shape.values, name=name, line_width=4)
    print(name)
figure.update_layout(xaxis_title="sample", yaxis_title="acceleration")
figure.write_html(sys.argv[1])
