from libc.stdint cimport int32_t, int64_t, uint8_t

from dwdsl.kernels.block_kernel cimport BlockKernel
from dwdsl.kernels.points cimport Points


cdef struct Arc:
    int32_t head, choice


cdef class PathKernel(BlockKernel):
    # The diagram, as `structure.diagram.diagram.Diagram` explains it.
    cdef const int64_t[::1] own_start, own_layer, variable_layer, base_index
    cdef const int32_t[:, ::1] own_arcs
    cdef const int64_t[::1] variable, polytope, layer
    cdef const double[::1] value, base, own_lower, own_upper
    cdef const uint8_t[::1] is_real
    cdef const int64_t[::1] vertex_start, entry_start, entry_index
    cdef const double[::1] entry_value
    cdef const int64_t[::1] ray_start, ray_index
    cdef const double[::1] ray_value
    cdef int64_t depth, num_choices

    # What the restrictions leave of it. The sink is node 0, and the root is the last.
    cdef double* bounds  # those in force: the lower, then the upper
    cdef int64_t num_nodes  # 0 if there is no path
    cdef int32_t* start
    cdef int32_t* node_layer
    cdef Arc* arcs
    cdef int32_t* open_choices  # those on some arc
    cdef int64_t num_open
    cdef int32_t* scratch

    # Of one call.
    cdef double base_cost
    cdef double* choice_cost
    cdef double* vertex_cost
    cdef double* behind  # for each node, the least cost from the root
    cdef double* ahead  # and to the sink

    cdef bint has_bounds(self, const double[::1] lower, const double[::1] upper) noexcept
    cdef bint cut_down(self, const double[::1] lower, const double[::1] upper) except -1
    cdef bint load_costs(self, const double* cost) noexcept nogil
    cdef void look_ahead(self, const double* cost) noexcept nogil
    cdef void look_behind(self, const double* cost) noexcept nogil
    cdef int64_t trace(self, const double* cost, int32_t* path) noexcept nogil
    cdef int push_base(self, Points out, int64_t at) except -1 nogil
    cdef int push_choice(self, int64_t choice, Points out, int64_t at) except -1 nogil
    cdef int push_vertex(self, int64_t vertex, double share, Points out, int64_t at) except -1 nogil
    cdef int join(
        self, const double* cost, double constant, double* used, double* unused
    ) except -1 nogil
