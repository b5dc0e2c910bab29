/* The dense loops of the simplex method, written so that a compiler vectorises them. */
#ifndef DWDSL_VECTORS_H
#define DWDSL_VECTORS_H

#include <math.h>
#include "lanes.h"

typedef struct {
    const double *row;
    double factor;
} Term;

/* Four terms at a time, since loading and storing the sum would otherwise take most of the time. */
CLONED static void add_terms(double *__restrict sum, const Term *terms, int64_t count, int64_t size) {
    int64_t t = 0;
    for (; t + 4 <= count; t += 4) {
        const double *a = terms[t].row, *b = terms[t + 1].row;
        const double *c = terms[t + 2].row, *d = terms[t + 3].row;
        const double p = terms[t].factor, q = terms[t + 1].factor;
        const double r = terms[t + 2].factor, s = terms[t + 3].factor;
        for (int64_t k = 0; k < size; k++)
            sum[k] = sum[k] + p * a[k] + q * b[k] + r * c[k] + s * d[k];
    }
    for (; t < count; t++) {
        const double *a = terms[t].row, p = terms[t].factor;
        for (int64_t k = 0; k < size; k++) sum[k] += p * a[k];
    }
}

CLONED static void add_squares(double *__restrict sum, const double *row, int64_t size) {
    for (int64_t k = 0; k < size; k++) sum[k] += row[k] * row[k];
}

CLONED static double inner_product(const double *one, const double *other, int64_t size) {
    double lane[8] = {0}, total = 0;
    int64_t k = 0;
    for (; k + 8 <= size; k += 8)
        for (int l = 0; l < 8; l++) lane[l] += one[k + l] * other[k + l];
    for (; k < size; k++) total += one[k] * other[k];
    for (int l = 0; l < 8; l++) total += lane[l];
    return total;
}

/* Devex: each weight rises to `scale` times the square of its entry in the pivot row. */
CLONED static void raise_weights(double *__restrict weight, const double *row, double scale,
                                 int64_t size) {
    for (int64_t k = 0; k < size; k++) {
        const double raised = scale * row[k] * row[k];
        weight[k] = raised > weight[k] ? raised : weight[k];
    }
}

/* Lists the places where `sign * one * other` exceeds `least`, with no branch to mispredict. */
static inline int64_t exceeding(int64_t *__restrict found, const double *one, const double *other,
                                double sign, double least, int64_t size) {
    int64_t count = 0;
    for (int64_t k = 0; k < size; k++) {
        found[count] = k;
        count += sign * one[k] * other[k] > least;
    }
    return count;
}

#endif
