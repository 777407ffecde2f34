"""Look inside a model with nothing but pyarrow: python open_model_file.py MODEL"""

import json
import sys

import pyarrow as pa

shapelets = pa.ipc.open_file(sys.argv[1]).read_all()
model = json.loads(shapelets.schema.metadata[b"sdstream.model"])
print(f"{model['method']}: {len(shapelets)} shapelets for {model['head']['classes']}")
print(shapelets.group_by(["label", "channel"]).aggregate([([], "count_all")]).to_pylist())
print(shapelets.select(["channel", "scale", "window", "start", "stop", "values"]).to_pylist()[0])
