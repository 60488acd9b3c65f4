function y = mmpgd_compare(name, a, b)
% Call lt, le, gt or ge on real parts.
y = feval(name, mmpgd_real(a), mmpgd_real(b));
end
