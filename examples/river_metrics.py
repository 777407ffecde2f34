"""river's metrics and drift detector in your own loop, on simulated vibration."""

from river import drift, metrics, utils

from sdstream.river import ShapeletClassifier
from sdstream.simulation import machine_windows

classifier = ShapeletClassifier()
recent_f1 = utils.Rolling(metrics.MacroF1, window_size=100)
detector = drift.ADWIN()

for replaced_sensor in False, True:
    windows, labels = machine_windows(600, seed=0, replaced_sensor=replaced_sensor)
    for window, label in zip(windows, labels, strict=True):
        x = {"radial": window[0], "axial": window[1]}
        if (answer := classifier.predict_one(x)) is not None:
            recent_f1.update(label, answer)
            detector.update(answer != label)
            if detector.drift_detected:
                print("the error rate has changed")
        classifier.learn_one(x, label)
    print(f"macro F1 of the last 100 windows: {recent_f1.get():.2f}")
