/* Starts an emulated Cortex-M, whose stdio and exit status reach the host by semihosting. */

#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { FAULT_STATUS = 70 };

extern char data_start[], data_end[], data_source[], bss_start[], bss_end[], stack_top[];
void initialise_monitor_handles(void);
int main(void);

void on_reset(void)
{
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* the FPU is off until it is enabled */
#endif
    memcpy(data_start, data_source, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    initialise_monitor_handles();
    const int status = main();
    fflush(stdout);
    _exit(status);
}

static void on_fault(void)
{
    _exit(FAULT_STATUS);
}

__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {on_reset, on_fault, on_fault}};
