"""The one rule that chooses between a task's general program and a specialised one.

The general program compiles sooner, serves many calls, and is slower for each point. So a job runs
on it until the batches that it has cost, over all its repeats, would have paid for the other.
"""

import math
from collections import Counter
from collections.abc import Collection
from functools import partial

import jax

from shieldjax.engine.description.blocks import Block, ChunkSpec, block_count, block_of
from shieldjax.engine.description.grid import Positions
from shieldjax.engine.description.shapes import Shapes
from shieldjax.engine.planning.devices import Hardware
from shieldjax.engine.planning.footprint import Footprint
from shieldjax.engine.planning.general import general
from shieldjax.engine.planning.plan import Job
from shieldjax.traits import Traits

# Fewer batches than this end sooner than a program loads from disk.
_WORTH_LOADING = 16
_BATCHES_PER_CHUNK = 16
# The first block tried allows each point this much. A model that needs more gets a smaller one.
_LEAST_BYTES_PER_POINT = 8
# An iterating block may be this much larger or smaller, if that spares it padding.
_OTHER_SIZES = 1, 1.7, 0.7
# Rows of a multiple of this length all fall in the same few sets of a CPU's cache.
_ALIASING_POINTS = 256
# The lengths of a block, in each decade. Round numbers are among them, and so waste nothing.
_BUCKETS = 10, 11, 12, 14, 16, 18, 20, 22, 25, 28, 30, 32, 36, 40, 45, 50, 56, 60, 64, 72, 80, 90
# Padding may add this share to the work, or this many points of a closed form.
_MOST_PADDING, _FREE_POINTS = 1 / 8, 2**19
# On an accelerator: the most results in a chunk, and the most points, which all iterate until the
# slowest is done.
_MOST_COPIED_BYTES, _MOST_ITERATED = 2**29, 2_000_000
# Unrolling takes a minute or so to compile, and about halves the time of a run. So it is for a job
# of this many of the model's batches: a billion blankets.
_WORTH_UNROLLING = 3 * 10**7

_batches_run: Counter[tuple] = Counter()
_MOST_COUNTED = 4096


def choose_chunk_specs(
    job: Job, hardware: Hardware, device: jax.Device | None = None
) -> list[ChunkSpec]:
    """How to cut each group of the grid. `device` is where it will run, or None on a cluster."""
    return [
        _general_spec(job, group, hardware, device)
        or _specialised_spec(job, group, hardware, device)
        for group in job.grid.groups
    ]


def _general_spec(
    job: Job, group: tuple[Positions, ...], hardware: Hardware, device: jax.Device | None
) -> ChunkSpec | None:
    shape = tuple(map(len, group))
    points, how = math.prod(shape), job.task.general_form()
    if how is None or points > how.rows[-1] * how.break_even_batches:
        return None
    most_rows = next((rows for rows in how.rows if rows >= points), how.rows[-1])
    point = job.point(group)
    if not (rows := general(job.task, most_rows, point, job.dtype).rows):
        return None
    batches, swept = math.ceil(points / rows), tuple(tuple(axis.columns) for axis in job.grid.axes)
    # By its description, since a user's model is a new one at each call.
    key = repr(job.task), Shapes.of(point), swept, tuple(map(_bucket, shape)), job.dtype
    if len(_batches_run) > _MOST_COUNTED:
        _batches_run.clear()
    _batches_run[key] += batches
    if _batches_run[key] > how.break_even_batches:
        return None
    if device and batches >= _WORTH_LOADING and (footprint := job.footprint(group, trace=False)):
        block = _block(footprint, shape, hardware, job.count_axes)
        if job.specialised(group, block).is_cached(device):
            return ChunkSpec(block)
    chunk = rows * min(math.ceil(batches / hardware.workers), _BATCHES_PER_CHUNK)
    chunk = min(chunk, hardware.array_bytes // _LEAST_BYTES_PER_POINT)
    return ChunkSpec(block_of(shape, chunk), most_rows)


def _specialised_spec(
    job: Job, group: tuple[Positions, ...], hardware: Hardware, device: jax.Device | None
) -> ChunkSpec:
    footprint, shape = job.footprint(group), tuple(map(len, group))
    block = _block(footprint, shape, hardware, job.count_axes)
    if not (hardware.chunk_bytes and footprint.iterates):
        return ChunkSpec(block)
    if device and math.prod(shape) > hardware.workers * math.prod(block):
        built = job.specialised(group, block).compile(device)
        room = min(
            hardware.chunk_bytes / (built.scratch_bytes + built.argument_bytes),
            _MOST_COPIED_BYTES / built.result_bytes,
        )
        points = min(room * math.prod(block), math.prod(shape) / hardware.workers, _MOST_ITERATED)
        if not 1 <= points / math.prod(block) <= 2:  # or else it is not worth compiling again
            block = _bucketed(block_of(shape, int(points), job.count_axes), shape, footprint)
    batches = math.prod(shape) / (job.task.model.traits or Traits()).rows
    return ChunkSpec(block, unrolled=job.task.may_unroll and batches >= _WORTH_UNROLLING)


def _block(
    footprint: Footprint, shape: Block, hardware: Hardware, counts: Collection[int]
) -> Block:
    """The largest block whose arrays fit the hardware. If it iterates, its `counts` are alike."""
    fitted = partial(block_of, shape, narrow=counts if footprint.iterates else ())
    block = fitted(hardware.array_bytes // _LEAST_BYTES_PER_POINT)
    limit = hardware.iterated_array_bytes if footprint.iterates else hardware.array_bytes
    while (largest := footprint.largest_array(block)) > limit and math.prod(block) > 1:
        smaller = fitted(math.prod(block) * limit // largest)
        if footprint.largest_array(smaller) == largest:
            break  # that array is shared by the points, and smaller blocks would rebuild it more
        block = smaller
    if footprint.iterates:
        most, tolerated = (math.ceil(math.prod(shape) / n) for n in (hardware.workers, 16))
        sizes = (min(math.ceil(share * math.prod(block)), most) for share in _OTHER_SIZES)
        block = min(
            map(fitted, sizes),
            key=lambda b: (_padded_size(shape, b) - math.prod(shape)) // tolerated,
        )
    return _bucketed(block, shape, footprint)


def _bucketed(block: Block, shape: Block, footprint: Footprint) -> Block:
    """The block with its lengths rounded up, so that a similar grid finds the same program."""
    rounded = tuple(map(_bucket, block))
    padding = _padded_size(shape, rounded) - _padded_size(shape, block)
    if padding <= max(_MOST_PADDING * math.prod(shape), _FREE_POINTS * (not footprint.iterates)):
        block = rounded
    if footprint.iterates and math.prod(block) % _ALIASING_POINTS == 0:
        longest = block.index(max(block))
        block = tuple(length + (axis == longest) for axis, length in enumerate(block))
    return block


def _bucket(length: int) -> int:
    if length <= _BUCKETS[0]:
        return length
    scale = 10 ** (len(str(length)) - 2)
    return next((size * scale for size in _BUCKETS if size * scale >= length), 100 * scale)


def _padded_size(shape: Block, block: Block) -> int:
    """How many points are computed, with the padding."""
    return block_count(shape, block) * math.prod(block)
