// Linear algebra on `count` small matrices, each (n, n) in C order. A bad one gives NaN.

__device__ inline void cholesky(Real* factor, const Real* matrix, Index count, Index n) {
    TIMES(count) {
#pragma unroll 1
        for (Index column = 0; column < n; ++column) {
            Real square = matrix[column * n + column];
            ALONG(column) square -= raised<2>(factor[column * n + j]);
            const Real pivot = sqrt(square);
            EACH(n) {
                Real rest = matrix[i * n + column];
                ALONG(column) rest -= factor[i * n + j] * factor[column * n + j];
                factor[i * n + column] = i > column ? rest / pivot : i == column ? pivot : 0;
            }
            sync_team();
        }
        factor += n * n, matrix += n * n;
    }
}

// Only Cholesky factors are ever inverted. Each thread takes a column.
__device__ inline void invert_lower(Real* inverse, const Real* lower, Index count, Index n) {
    TIMES(count) {
        EACH(n) {
#pragma unroll 1
            for (Index row = 0; row < n; ++row) {
                Real rest = row == i;
                ALONG(row) rest -= lower[row * n + j] * inverse[j * n + i];
                inverse[row * n + i] = rest / lower[row * n + row];
            }
        }
        inverse += n * n, lower += n * n;
    }
}

// Of symmetric matrices, in ascending order, by Jacobi's cyclic rotations.
__device__ inline void eigenvalues(Real* found, Real* a, const Real* matrix, Index count, Index n) {
    const Real rounding = sizeof(Real) == 8 ? 1e-17 : 1e-8;
    TIMES(count) {
        EACH(n * n) a[i] = matrix[i];
        sync_team();
        bool turned = true;
#pragma unroll 1
        for (int sweep = 0; sweep < 40 && turned; ++sweep) {
            turned = false;
#pragma unroll 1
            for (Index pair = 0; pair < n * n; ++pair) {
                const Index p = pair / n, q = pair % n;
                if (q <= p) continue;
                const Real first = a[p * n + p], second = a[q * n + q], off = a[p * n + q];
                if (!(fabs(off) > rounding * (1 + fabs(first) + fabs(second)))) continue;
                const Real cot = (second - first) / (2 * off);
                const Real tan = (cot < 0 ? -1 : 1) / (fabs(cot) + sqrt(cot * cot + 1));
                const Real cos = rsqrt(tan * tan + 1), sin = tan * cos;
                turned = true;
                sync_team();
                EACH(n) {
                    const Real x = a[i * n + p], y = a[i * n + q];
                    if (i == p) a[p * n + p] = first - tan * off, a[p * n + q] = 0;
                    else if (i == q) a[q * n + q] = second + tan * off, a[q * n + p] = 0;
                    else {
                        a[i * n + p] = a[p * n + i] = cos * x - sin * y;
                        a[i * n + q] = a[q * n + i] = sin * x + cos * y;
                    }
                }
                sync_team();
            }
        }
        EACH(n) found[i] = missing();
        sync_team();
        EACH(n) {
            const Real mine = a[i * n + i];
            Index rank = 0;
            ALONG(n) rank += a[j * n + j] < mine || (a[j * n + j] == mine && j < i);
            found[rank] = mine;
        }
        sync_team();
        found += n, matrix += n * n;
    }
}
