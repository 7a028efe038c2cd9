! Fits a decay, y = a exp(-k t), by Gauss-Newton steps. Each column of the Jacobian is one jvp.
program fit
    use zipgrad
    implicit none

    character(*), parameter :: model = "fn main(a: real, k: real, data t: real[n], data y: real[n]) -> real[n] {" &
                               //" a * exp(-k * t) - y }"//c_null_char
    integer, parameter :: n = 8
    character(2), target :: t_name = "t"//c_null_char, y_name = "y"//c_null_char
    integer(c_size_t), target :: length = n
    real(c_double), target :: t(n), y(n)
    real(c_double) :: x(2) = 1, residuals(n), jacobian(n, 2), normal(2, 2), gradient(2)
    type(zg_argument) :: data(2)
    type(c_ptr) :: parsed, f
    integer :: i, step

    t = [(0.5d0*i, i=0, n - 1)]
    y = 2*exp(-0.7d0*t)
    data(1) = zg_argument(c_loc(t_name), c_loc(t), zg_real, 1, c_loc(length))
    data(2) = zg_argument(c_loc(y_name), c_loc(y), zg_real, 1, c_loc(length))
    call check(zg_compile(model, "decay.zg"//c_null_char, parsed))
    call check(zg_bind(parsed, data, size(data, kind=c_size_t), f=f))

    do step = 1, 10
        call check(zg_jvp(f, x, [1d0, 0d0], residuals, jacobian(:, 1)))
        call check(zg_jvp(f, x, [0d0, 1d0], dy=jacobian(:, 2)))
        call check(zg_vjp(f, x, residuals, dx=gradient))
        normal = matmul(transpose(jacobian), jacobian)
        x = x - [normal(2, 2)*gradient(1) - normal(1, 2)*gradient(2), &
                 normal(1, 1)*gradient(2) - normal(2, 1)*gradient(1)]/(normal(1, 1)*normal(2, 2) - normal(1, 2)**2)
    end do
    print '("a = ", f6.4, ", k = ", f6.4)', x

    call zg_free_function(f)
    call zg_free_program(parsed)

contains

    subroutine check(status)
        integer(c_int), intent(in) :: status
        character(:), allocatable :: cause

        if (status == zg_ok) return
        cause = zg_text(zg_error())
        error stop cause
    end subroutine
end program
