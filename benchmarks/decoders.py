"""Decoding alone. As a script, it decodes a folder with a process pool."""

import os
import sys
from multiprocessing import Pool
from pathlib import Path


def decode_video(path, threads=0, filter_name=None):
    import av

    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        stream.codec_context.thread_type, stream.codec_context.thread_count = "AUTO", threads
        graph = filter_name and filter_graph(filter_name, template=stream)
        for frame in container.decode(stream):
            if graph:
                graph.push(frame)
                graph.pull()


def filter_graph(name, arguments=None, **source):
    """FFmpeg gives a graph's filters as many threads as there are cores."""
    import av

    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_buffer(**source), graph.add(name, arguments), graph.add("buffersink")
    ).configure()
    return graph


def decode_file(path):
    if path.suffix.lower() not in (".jpg", ".jpeg"):
        return decode_video(path, threads=1)
    from PIL import Image

    with Image.open(path) as image:
        image.load()
    return None


def sample_with_decord(path, count=8):
    """Vividness of the frames that `--frames 8` takes, as a user of decord would write it."""
    import decord
    import numpy as np

    video = decord.VideoReader(str(path), num_threads=1)
    numbers = ((np.arange(count) + 0.5) * len(video) / count).astype(int)
    r, g, b = np.moveaxis(video.get_batch(numbers).asnumpy(), -1, 0).astype(np.float32) / 255
    return float(np.sqrt(np.maximum(r * r + g * g + b * b - r * g - r * b - g * b, 0)).mean())


def loop_with_opencv(path):
    """Mean HSV saturation, the cheapest colour score that OpenCV's own functions give."""
    import cv2

    cv2.setNumThreads(1)
    capture, means = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1]), []
    while (frame := capture.read()[1]) is not None:
        means.append(cv2.mean(cv2.cvtColor(frame, cv2.COLOR_BGR2HSV))[1] / 255)
    return sum(means) / len(means)


if __name__ == "__main__":
    files = sorted(path for path in Path(sys.argv[1]).rglob("*") if path.is_file())
    with Pool(len(os.sched_getaffinity(0))) as pool:
        work = {"decord": sample_with_decord, "opencv": loop_with_opencv, "": decode_file}[
            "".join(sys.argv[2:])
        ]
        pool.map(work, files, max(len(files) // 128, 1))
