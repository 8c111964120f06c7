/* A tracer that drifts and spreads around a ring, which is split among MPI ranks.
 *
 *     mpicc -o ring ring.c -lnetcdf -lm
 *     ./ring start FILE...               writes first restart files, each with its own tracer
 *     ./ring INPUT OUTPUT T0 T1 [LOG]    advances one from T0 to T1
 *
 * A restart holds the tracer, the deposit that has settled from it, and the count of steps. Rank 0
 * reads and writes it. No sum crosses ranks, so any number of them gives the same bits.
 * LOG gets a line from each rank: INPUT, rank, ranks, host, cores, and when it began and ended.
 */
#define _GNU_SOURCE
#include <math.h>
#include <mpi.h>
#include <netcdf.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { CELLS = 40 };
static const double DT = 0.1, SPEED = 2.0, DIFFUSION = 0.05, SETTLING = 0.01;

struct restart {
    double tracer[CELLS], deposit[CELLS];
    int steps;
};

static void fail(const char *path, const char *cause)
{
    fprintf(stderr, "%s: %s\n", path, cause);
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static void check(int status, const char *path)
{
    if (status != NC_NOERR)
        fail(path, nc_strerror(status));
}

static void read_restart(const char *path, struct restart *state)
{
    int file, id;
    size_t cells;
    check(nc_open(path, NC_NOWRITE, &file), path);
    check(nc_inq_dimid(file, "x", &id), path);
    check(nc_inq_dimlen(file, id, &cells), path);
    if (cells != CELLS)
        fail(path, "x has another length than the ring");
    check(nc_inq_varid(file, "tracer", &id), path);
    check(nc_get_var_double(file, id, state->tracer), path);
    check(nc_inq_varid(file, "deposit", &id), path);
    check(nc_get_var_double(file, id, state->deposit), path);
    check(nc_inq_varid(file, "steps", &id), path);
    check(nc_get_var_int(file, id, &state->steps), path);
    check(nc_close(file), path);
}

static void write_restart(const char *path, const struct restart *state)
{
    int file, along, x, tracer, deposit, steps;
    double places[CELLS];
    for (int i = 0; i < CELLS; i++)
        places[i] = i;
    check(nc_create(path, NC_CLOBBER, &file), path);
    check(nc_def_dim(file, "x", CELLS, &along), path);
    check(nc_def_var(file, "x", NC_DOUBLE, 1, &along, &x), path);
    check(nc_def_var(file, "tracer", NC_DOUBLE, 1, &along, &tracer), path);
    check(nc_def_var(file, "deposit", NC_DOUBLE, 1, &along, &deposit), path);
    check(nc_def_var(file, "steps", NC_INT, 0, NULL, &steps), path);
    check(nc_enddef(file), path);
    check(nc_put_var_double(file, x, places), path);
    check(nc_put_var_double(file, tracer, state->tracer), path);
    check(nc_put_var_double(file, deposit, state->deposit), path);
    check(nc_put_var_int(file, steps, &state->steps), path);
    check(nc_close(file), path);
}

/* Three waves of random height and phase, about a mean of 10. */
static void write_first(const char *path)
{
    struct restart state = {0};
    for (int i = 0; i < CELLS; i++)
        state.tracer[i] = 10;
    for (int wave = 1; wave <= 3; wave++) {
        double height = 3 * drand48(), phase = drand48();
        for (int i = 0; i < CELLS; i++)
            state.tracer[i] += height * sin(2 * M_PI * ((double)wave * i / CELLS + phase));
    }
    write_restart(path, &state);
}

static void advance(struct restart *state, int steps, int rank, int ranks)
{
    int counts[CELLS], starts[CELLS];
    for (int r = 0; r < ranks; r++) {
        starts[r] = r * CELLS / ranks;
        counts[r] = (r + 1) * CELLS / ranks - starts[r];
    }
    int n = counts[rank], left = (rank + ranks - 1) % ranks, right = (rank + 1) % ranks;
    double u[CELLS + 2], next[CELLS], deposit[CELLS]; /* u[0] and u[n + 1] are the neighbours' */
    MPI_Comm all = MPI_COMM_WORLD;
    MPI_Scatterv(state->tracer, counts, starts, MPI_DOUBLE, u + 1, n, MPI_DOUBLE, 0, all);
    MPI_Scatterv(state->deposit, counts, starts, MPI_DOUBLE, deposit, n, MPI_DOUBLE, 0, all);
    for (int step = 0; step < steps; step++) {
        MPI_Sendrecv(u + n, 1, MPI_DOUBLE, right, 0, u, 1, MPI_DOUBLE, left, 0, all,
                     MPI_STATUS_IGNORE);
        MPI_Sendrecv(u + 1, 1, MPI_DOUBLE, left, 1, u + n + 1, 1, MPI_DOUBLE, right, 1, all,
                     MPI_STATUS_IGNORE);
        for (int i = 1; i <= n; i++) {
            double drift = -SPEED * (u[i] - u[i - 1]), settled = DT * SETTLING * u[i];
            double spread = DIFFUSION * (u[i - 1] - 2 * u[i] + u[i + 1]);
            next[i - 1] = u[i] + DT * (drift + spread) - settled;
            deposit[i - 1] += settled;
        }
        memcpy(u + 1, next, n * sizeof *next);
    }
    MPI_Gatherv(u + 1, n, MPI_DOUBLE, state->tracer, counts, starts, MPI_DOUBLE, 0, all);
    MPI_Gatherv(deposit, n, MPI_DOUBLE, state->deposit, counts, starts, MPI_DOUBLE, 0, all);
    state->steps += steps;
}

static double now(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_REALTIME, &clock);
    return clock.tv_sec + 1e-9 * clock.tv_nsec;
}

static void log_place(const char *path, const char *input, int rank, int ranks, double began)
{
    char host[256] = "";
    gethostname(host, sizeof host - 1);
    FILE *log = fopen(path, "a");
    if (!log)
        fail(path, "cannot be written");
    fprintf(log, "%s\t%d\t%d\t%s\t", input, rank, ranks, host);
#ifdef CPU_ISSET
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof cores, &cores) == 0)
        for (int core = 0, found = 0; core < CPU_SETSIZE; core++)
            if (CPU_ISSET(core, &cores))
                fprintf(log, found++ ? ",%d" : "%d", core);
#endif
    fprintf(log, "\t%.6f\t%.6f\n", began, now());
    fclose(log);
}

int main(int argc, char **argv)
{
    double began = now();
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (argc > 2 && strcmp(argv[1], "start") == 0) {
        srand48(1);
        for (int i = 2; i < argc && rank == 0; i++)
            write_first(argv[i]);
    } else if (argc == 5 || argc == 6) {
        struct restart state = {0};
        if (ranks > CELLS)
            fail(argv[0], "there are more ranks than cells");
        if (rank == 0)
            read_restart(argv[1], &state);
        advance(&state, (int)lround((atof(argv[4]) - atof(argv[3])) / DT), rank, ranks);
        if (rank == 0)
            write_restart(argv[2], &state);
        if (argc == 6)
            log_place(argv[5], argv[1], rank, ranks, began);
    } else {
        fail(argv[0], "the arguments are start FILE..., or INPUT OUTPUT T0 T1 [LOG]");
    }
    return MPI_Finalize();
}
