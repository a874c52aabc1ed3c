PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE done (
    key TEXT UNIQUE NOT NULL, size INTEGER, mtime_ns INTEGER, row TEXT NOT NULL, frames BLOB);
INSERT INTO "done" VALUES('red.png
0.0
0.0',SIZE,1000000000000000000,'{"status": "ok", "message": "", "frames": 1, "width": 8, "height": 8, "crop": "", "matrix": "rgb", "range": "full", "transfer": "srgb", "primaries": "bt709", "assumed": "transfer primaries", "grayscale": false, "single_tint": true, "washed_out": false, "oversaturated": false, "vividness": 0.2, "vividness_mean": 0.2, "vividness_variance": 0.0, "vividness_std": 0.0, "vividness_min": 0.2, "vividness_p10": 0.2, "vividness_p90": 0.2, "vividness_max": 0.2}',X'00000000000000009A9999999999C93F');
CREATE TABLE run (settings TEXT NOT NULL, overwrites INTEGER NOT NULL);
INSERT INTO "run" VALUES('{"bins":1000,"measures":["vividness"]}',0);
COMMIT;
