function x = mmpgd_real(x)
% Return the real part of numbers, and an object as it is. It serves where real() may be a variable.
if isnumeric(x)
    x = real(x);
end
end
