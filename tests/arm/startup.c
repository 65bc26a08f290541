/* The vector table for QEMU's mps2-an386 board, a Cortex-M4F. newlib's start-up code does the rest.
 */
#include <stdint.h>
#include <stdlib.h>

void start_program(void) __asm__("_start");

static void reset(void) {
    volatile uint32_t *const coprocessor_access = (volatile uint32_t *)0xe000ed88;
    *coprocessor_access |= UINT32_C(0xf) << 20; /* turns the FPU on */
    __asm__ volatile("dsb\n isb");
    start_program();
}

static void fault(void) { _Exit(3); }

static const struct {
    uintptr_t stack_top;
    void (*handlers[6])(void);
} vectors __attribute__((section(".vectors"), used)) = {0x20400000,
                                                        {reset, fault, fault, fault, fault, fault}};
