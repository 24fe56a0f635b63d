! A simulator that owns its time loop, and has `asktell serve` tune its temperature. It needs a POSIX shell.
!
! The reactions A -> B -> C run in a stirred reactor. The yield of B is to be high, with at most 5% of C.
program reactor
   use, intrinsic :: iso_fortran_env, only: dp => real64, error_unit
   implicit none
   real(dp), parameter :: dt = 0.1_dp
   real(dp) :: a = 1, b = 0, activity = 1, feed, T, k1, k2, number
   integer :: requests, answers, period, step

   call start_server()
   do period = 1, 90
      feed = merge(1.0_dp, 1.2_dp, period <= 30)
      if (period == 61) then  ! The catalyst is replaced, so the earlier results no longer hold.
         activity = 1.5_dp
         call request('{"op": "changed"}', '"changes":', number)
      end if
      call request('{"op": "ask", "fixed": {"feed": '//json(feed)//'}}', '"T":', T)

      ! Hold the set point for 30 minutes, in implicit Euler steps.
      k1 = activity*exp(15 - 5000/T)
      k2 = exp(20 - 8000/T)
      do step = 1, 300
         a = (a + dt*feed)/(1 + dt*(feed + k1))
         b = (b + dt*k1*a)/(1 + dt*(feed + k2))
      end do

      call request('{"op": "tell", "points": [{"T": '//json(T)//', "feed": '//json(feed)//'}], "values": [' &
                   //json(b)//'], "constraints": [['//json(1 - a - b - 0.05_dp)//']]}', '"evaluations":', number)
      if (mod(period, 30) == 0) then
         call request('{"op": "recommend", "fixed": {"feed": '//json(feed)//'}}', '"T":', number)
         print '(a, i0, a, f0.2)', 'period ', period, ': recommended T ', number
      end if
   end do
   call stop_server()

contains

   ! Fortran has no pipes of its own, so the two streams are named pipes. Both sides must open them in the same order.
   subroutine start_server()
      call execute_command_line('rm -f requests.pipe answers.pipe && mkfifo requests.pipe answers.pipe')
      call execute_command_line('asktell serve study.toml < requests.pipe > answers.pipe &')
      open (newunit=requests, file='requests.pipe', action='write', status='old')
      open (newunit=answers, file='answers.pipe', action='read', status='old')
   end subroutine

   ! The server ends when its input does, and that ends its output.
   subroutine stop_server()
      integer :: status
      close (requests, status='delete')
      read (answers, '(a)', iostat=status)
      close (answers, status='delete')
   end subroutine

   ! Send one request, and give the number under `key` in the answer.
   subroutine request(text, key, found)
      character(*), intent(in) :: text, key
      real(dp), intent(out) :: found
      character(4096) :: line
      integer :: status, first
      write (requests, '(a)') text
      flush (requests)
      read (answers, '(a)', iostat=status) line
      if (status /= 0) line = 'the server has ended'
      if (index(line, '{"error":') == 1 .or. index(line, key) == 0) then
         write (error_unit, '(2a)') 'reactor: ', trim(line)
         error stop 1
      end if
      first = index(line, key) + len(key)
      read (line(first:first + scan(line(first:), ',}') - 2), *) found
   end subroutine

   ! JSON needs a digit before the decimal point, and an E before the exponent. This format always gives both.
   function json(x) result(text)
      real(dp), intent(in) :: x
      character(24) :: text
      write (text, '(es24.16e3)') x
   end function
end program
