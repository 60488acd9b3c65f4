function mmpgd_refuse_name(value, names)
% Fail if an option's name has landed in an optional argument, which MATLAB would have passed over.
if ischar(value) && any(strcmpi(value, names))
    error('mmpgd:option', 'in Octave, give every optional argument before the option %s', value);
end
end
