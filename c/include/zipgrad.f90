! The interface of zipgrad.h, which documents it. Compile this file with your program.
!
! Strings end with c_null_char. A Fortran array a(m, n) is zipgrad's real[n, m]. An optional argument that is left out
! is C's NULL.
module zipgrad
    use, intrinsic :: iso_c_binding
    implicit none

    integer(c_int), parameter :: zg_ok = 0, zg_bad_program = 1, zg_bad_argument = 2, zg_run_failed = 3, zg_bug = 4
    integer(c_int), parameter :: zg_real = 0, zg_int = 1, zg_json = 2

    type, bind(c) :: zg_argument
        type(c_ptr) :: name, data
        integer(c_int) :: type = zg_real, rank = 0
        type(c_ptr) :: shape = c_null_ptr
    end type

    type, bind(c) :: zg_options
        type(c_ptr) :: entry = c_null_ptr, wrt = c_null_ptr, backend = c_null_ptr
        integer(c_int) :: threads = 0
    end type

    interface
        type(c_ptr) function zg_error() bind(c)
            import
        end function

        type(c_ptr) function zg_warnings() bind(c)
            import
        end function

        integer(c_int) function zg_compile(text, name, program) bind(c)
            import
            character(kind=c_char), intent(in) :: text(*)
            character(kind=c_char), intent(in), optional :: name(*)
            type(c_ptr), intent(out) :: program
        end function

        integer(c_int) function zg_bind(program, arguments, count, options, f) bind(c)
            import
            type(c_ptr), value :: program
            type(zg_argument), intent(in) :: arguments(*)
            integer(c_size_t), value :: count
            type(zg_options), intent(in), optional :: options
            type(c_ptr), intent(out) :: f
        end function

        integer(c_size_t) function zg_input_size(f) bind(c)
            import
            type(c_ptr), value :: f
        end function

        integer(c_size_t) function zg_output_size(f) bind(c)
            import
            type(c_ptr), value :: f
        end function

        integer(c_int) function zg_value(f, x, y) bind(c)
            import
            type(c_ptr), value :: f
            real(c_double), intent(in), optional :: x(*)
            real(c_double), intent(out), optional :: y(*)
        end function

        integer(c_int) function zg_gradient(f, x, y, gradient) bind(c)
            import
            type(c_ptr), value :: f
            real(c_double), intent(in), optional :: x(*)
            real(c_double), intent(out), optional :: y, gradient(*)
        end function

        integer(c_int) function zg_jvp(f, x, dx, y, dy) bind(c)
            import
            type(c_ptr), value :: f
            real(c_double), intent(in), optional :: x(*), dx(*)
            real(c_double), intent(out), optional :: y(*), dy(*)
        end function

        integer(c_int) function zg_vjp(f, x, dy, y, dx) bind(c)
            import
            type(c_ptr), value :: f
            real(c_double), intent(in), optional :: x(*), dy(*)
            real(c_double), intent(out), optional :: y(*), dx(*)
        end function

        integer(c_int) function zg_hvp(f, x, dx, y, gradient, product) bind(c)
            import
            type(c_ptr), value :: f
            real(c_double), intent(in), optional :: x(*), dx(*)
            real(c_double), intent(out), optional :: y, gradient(*), product(*)
        end function

        subroutine zg_free_program(program) bind(c)
            import
            type(c_ptr), value :: program
        end subroutine

        subroutine zg_free_function(f) bind(c)
            import
            type(c_ptr), value :: f
        end subroutine
    end interface

contains

    ! A copy of what zg_error or zg_warnings gives.
    function zg_text(address) result(text)
        type(c_ptr), intent(in) :: address
        character(:), allocatable :: text
        character(kind=c_char), pointer :: letters(:)
        interface
            integer(c_size_t) function strlen(address) bind(c)
                import
                type(c_ptr), value :: address
            end function
        end interface

        call c_f_pointer(address, letters, [strlen(address)])
        allocate (character(size(letters)) :: text)
        text = transfer(letters, text)
    end function
end module
