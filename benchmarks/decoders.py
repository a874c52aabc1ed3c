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
    if path.suffix != ".jpg":
        return decode_video(path, threads=1)
    from PIL import Image

    with Image.open(path) as image:
        image.load()
    return None


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).glob("*/*"))
    with Pool(len(os.sched_getaffinity(0))) as pool:
        pool.map(decode_file, files)
