/* Running moments in float, for vendoring.sh to build with flags that can undo a compensated sum.
 * The values climb evenly from 1000 to 1001, so each changes the mean by less than float resolves.
 */
#define HMALA_IMPLEMENTATION
#define HMALA_STATIC
#define HMALA_FLOAT
#include "../../hmala.h"
#include <math.h>

int main(void) {
    enum { DRAWS = 1 << 21 };
    static unsigned char memory[HMALA_MOMENTS_SIZE(1)];
    const double grain = 1.0 / (1 << 14); /* between floats near 1000 */
    hmala_moments *moments = NULL;
    float mean = 0, variance = 0;
    if (hmala_moments_init(&moments, 1, memory, sizeof memory) != HMALA_OK) return 1;
    for (long i = 0; i < DRAWS; i++) {
        const float x = (float)(1000 + (double)i / DRAWS);
        if (hmala_moments_add(moments, &x) != HMALA_OK) return 1;
    }
    if (hmala_moments_get(moments, &mean, &variance) != HMALA_OK) return 1;
    printf("mean %.5f for 1000.5, and variance %.6f for 1/12\n", mean, variance);
    return !(fabs(mean - 1000.5) < 4 * grain && fabs(variance - 1.0 / 12) < 4 * grain);
}
