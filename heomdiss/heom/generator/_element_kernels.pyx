"""Compiled loops over sets of elements: look-up by key, the neighbours within a family, and the rows of L.

elements.py says what families, pairs and groups are.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint16_t, uint64_t


cdef class KeyTable:
    """Numbers keys in the order in which they are first seen. The keys are random already, so they are the hash."""

    cdef uint64_t[::1] keys
    cdef int64_t[::1] numbers
    cdef int shift
    cdef readonly int64_t count

    def __init__(self, int64_t capacity):
        bits = max(int(1.6 * capacity).bit_length(), 1)
        self.keys, self.numbers, self.shift = np.empty(1 << bits, np.uint64), np.full(1 << bits, -1, np.int64), 64 - bits

    cdef inline int64_t slot(self, uint64_t key) noexcept nogil:
        cdef int64_t place = key >> self.shift, mask = self.numbers.shape[0] - 1
        while self.numbers[place] >= 0 and self.keys[place] != key:
            place = (place + 1) & mask
        return place

    def add(self, const uint64_t[::1] keys):
        """The number of each key, new or not."""
        cdef int64_t index, place
        cdef int64_t[::1] out = np.empty(keys.shape[0], np.int64)
        if self.count + keys.shape[0] >= self.numbers.shape[0]:
            raise ValueError("the table is full")
        with nogil:
            for index in range(keys.shape[0]):
                place = self.slot(keys[index])
                if self.numbers[place] < 0:
                    self.keys[place], self.numbers[place] = keys[index], self.count
                    self.count += 1
                out[index] = self.numbers[place]
        return np.asarray(out)

    def find(self, const uint64_t[::1] keys):
        """The number of each key, or −1."""
        cdef int64_t index
        cdef int64_t[::1] out = np.empty(keys.shape[0], np.int64)
        with nogil:
            for index in range(keys.shape[0]):
                out[index] = self.numbers[self.slot(keys[index])]
        return np.asarray(out)


def spread_in_families(
    const int64_t[::1] bounds,
    const int32_t[::1] pairs,
    const double[:, ::1] scores,
    const int64_t[::1] starts,
    const int32_t[::1] partners,
    const double[::1] squares,
    const double[::1] least,
):
    """What the groups of each family pass, through a pair matrix with these `squares`, to its pairs outside the set.

    Returns (family, pair, both scores) where the product of the scores exceeds the family's `least`, and by family the
    sum of √product over the rest.
    """
    cdef int64_t family, group, entry, index, touched, count = 0, size = starts.shape[0] - 1
    cdef int32_t pair
    cdef double product
    cdef double[:, ::1] sums = np.zeros((size, 2))
    cdef int64_t[::1] seen = np.full(size, -1, np.int64)
    cdef int32_t[::1] listed = np.empty(size, np.int32)
    cdef double[::1] rest = np.zeros(bounds.shape[0] - 1)
    cdef double[:, ::1] found = np.empty((pairs.shape[0] + size, 4))
    for family in range(bounds.shape[0] - 1):
        if bounds[family + 1] - bounds[family] == size:
            continue
        if count + size > found.shape[0]:
            found = np.concatenate([found, np.empty_like(found)])
        touched = 0
        for group in range(bounds[family], bounds[family + 1]):
            seen[pairs[group]] = family
        for group in range(bounds[family], bounds[family + 1]):
            for entry in range(starts[pairs[group]], starts[pairs[group] + 1]):
                pair = partners[entry]
                if seen[pair] != family:
                    seen[pair], listed[touched], sums[pair, 0], sums[pair, 1] = family, pair, 0, 0
                    touched += 1
                sums[pair, 0] += squares[entry] * scores[group, 0]
                sums[pair, 1] += squares[entry] * scores[group, 1]
        for index in range(touched):
            pair = listed[index]
            product = sums[pair, 0] * sums[pair, 1]
            if product > least[family]:
                found[count, 0], found[count, 1], found[count, 2], found[count, 3] = family, pair, sums[pair, 0], sums[pair, 1]
                count += 1
            else:
                rest[family] += product ** 0.5
    table = np.asarray(found[:count])
    return table[:, 0].astype(np.int64), table[:, 1].astype(np.int32), table[:, 2:], np.asarray(rest)


cdef class RowWriter:
    """Writes the rows of L on a set. selected.py names the arrays.

    A 2×2 block of values acts on a pair's (Re, Im). A member table holds, for one block of terms with so many quanta,
    the rows that move quanta up, down or within the block. Members are numbered in mixed radix, by block.
    """

    cdef const int64_t[::1] bounds, offsets, free_starts, link_starts, link_columns, table_starts, member_counts
    cdef const int32_t[::1] pairs, free_partners, link_blocks, link_kinds, link_entries, entry_partners, table_columns
    cdef const int32_t[::1] block_types
    cdef const int64_t[:, :, ::1] tables
    cdef const int64_t[:, ::1] sizes
    cdef const uint16_t[:, ::1] quanta
    cdef const double[:, ::1] own, free_values, entry_values, table_values
    cdef int64_t twins, count
    cdef int64_t[::1] places, strides, mixing
    cdef int32_t[::1] columns
    cdef double[::1] values
    cdef bint filling

    def __init__(self, int64_t twins, dict arrays):
        self.twins = twins
        self.bounds, self.offsets, self.pairs = arrays["bounds"], arrays["offsets"], arrays["pairs"]
        self.quanta, self.member_counts, self.own = arrays["quanta"], arrays["member_counts"], arrays["own"]
        self.free_starts, self.free_partners = arrays["free_starts"], arrays["free_partners"]
        self.free_values, self.block_types = arrays["free_values"], arrays["block_types"]
        self.link_starts, self.link_columns = arrays["link_starts"], arrays["link_columns"]
        self.link_blocks, self.link_kinds = arrays["link_blocks"], arrays["link_kinds"]
        self.link_entries, self.entry_partners = arrays["link_entries"], arrays["entry_partners"]
        self.entry_values, self.tables, self.sizes = arrays["entry_values"], arrays["tables"], arrays["sizes"]
        self.table_starts, self.table_columns = arrays["table_starts"], arrays["table_columns"]
        self.table_values = arrays["table_values"]
        self.places = np.full(self.free_starts.shape[0], -1, np.int64)
        self.strides, self.mixing = np.empty((2, self.quanta.shape[1]), np.int64)

    def write(self):
        """(starts, columns, values) of a CSR matrix. The first pass only counts."""
        cdef int64_t[::1] starts = np.zeros(self.offsets[self.offsets.shape[0] - 1] - self.offsets[0] + 1, np.int64)
        cdef int64_t family
        for self.filling in (False, True):
            self.columns, self.values = np.empty(self.count + 1, np.int32), np.empty(self.count + 1)
            self.count = 0
            with nogil:
                for family in range(self.bounds.shape[0] - 1):
                    self.write_family(family, &starts[1])
        return np.asarray(starts), np.asarray(self.columns)[: self.count], np.asarray(self.values)[: self.count]

    cdef inline void put(self, int64_t column, double value) noexcept nogil:
        if value != 0:
            if self.filling:
                self.columns[self.count], self.values[self.count] = column, value
            self.count += 1

    cdef inline int64_t parts(self, int64_t pair) noexcept nogil:
        return 2 if pair < self.twins else 1

    cdef void write_family(self, int64_t family, int64_t *ends) noexcept nogil:
        cdef int64_t block, size, group, member, part, stride = 1, occupied = 0
        for block in range(self.quanta.shape[1] - 1, -1, -1):
            self.strides[block] = stride
            if self.quanta[family, block]:
                stride *= self.sizes[self.block_types[block], self.quanta[family, block]]
                self.mixing[occupied] = block
                occupied += 1
        for group in range(self.bounds[family], self.bounds[family + 1]):
            self.places[self.pairs[group]] = self.offsets[group]
        for group in range(self.bounds[family], self.bounds[family + 1]):
            size = self.parts(self.pairs[group])
            for member in range(self.member_counts[family]):
                for part in range(size):
                    self.write_own(family, group, member, part, occupied)
                    self.write_free(self.pairs[group], member, part)
                    self.write_links(family, group, member, part)
                    ends[self.offsets[group] - self.offsets[0] + member * size + part] = self.count
        for group in range(self.bounds[family], self.bounds[family + 1]):
            self.places[self.pairs[group]] = -1

    cdef inline void write_own(self, int64_t family, int64_t group, int64_t member, int64_t part, int64_t occupied) noexcept nogil:
        """The group's own 2×2 block, the damping, and Γ's mixing."""
        cdef int64_t index, block, kind, quanta, digit, row, entry, size = self.parts(self.pairs[group])
        cdef int64_t here = self.offsets[group] + member * size + part
        cdef double diagonal = self.own[group, 3 * part]
        for index in range(occupied):
            block = self.mixing[index]
            kind, quanta = self.block_types[block], self.quanta[family, block]
            digit = member // self.strides[block] % self.sizes[kind, quanta]
            row = self.tables[kind, quanta, 2] + digit
            for entry in range(self.table_starts[row], self.table_starts[row + 1]):
                if self.table_columns[entry] == digit:
                    diagonal += self.table_values[entry, 0]
                else:
                    self.put(here + (self.table_columns[entry] - digit) * self.strides[block] * size, self.table_values[entry, 0])
        self.put(here, diagonal)
        if size == 2:
            self.put(here + 1 - 2 * part, self.own[group, 1 + part])

    cdef inline void write_free(self, int64_t pair, int64_t member, int64_t part) noexcept nogil:
        cdef int64_t entry, partner, first
        for entry in range(self.free_starts[pair], self.free_starts[pair + 1]):
            partner = self.free_partners[entry]
            if self.places[partner] >= 0:
                first = self.places[partner] + member * self.parts(partner)
                self.put(first, self.free_values[entry, 2 * part])
                self.put(first + 1, self.free_values[entry, 2 * part + 1])

    cdef inline void write_links(self, int64_t family, int64_t group, int64_t member, int64_t part) noexcept nogil:
        cdef int64_t link, block, kind, quanta, stride, size, other, row, entry, first, side, outer = 0, inner = 0
        cdef const double *brackets
        for link in range(self.link_starts[group], self.link_starts[group + 1]):
            block = self.link_blocks[link]
            kind, quanta, stride = self.block_types[block], self.quanta[family, block], self.strides[block]
            size, other = self.sizes[kind, quanta], self.sizes[kind, quanta + 1 - 2 * self.link_kinds[link]]
            row = self.tables[kind, quanta, self.link_kinds[link]]
            if member:
                row, outer, inner = row + member // stride % size, member // stride // size, member % stride
            brackets = &self.entry_values[self.link_entries[link], 2 * part]
            for entry in range(self.table_starts[row], self.table_starts[row + 1]):
                first = (outer * other + self.table_columns[entry]) * stride + inner
                first = self.link_columns[link] + first * self.parts(self.entry_partners[self.link_entries[link]])
                for side in range(2):
                    self.put(first + side, self.table_values[entry, 0] * brackets[side] + self.table_values[entry, 1] * brackets[4 + side])
